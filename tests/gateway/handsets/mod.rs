//! What real phones do that our own client does not.

mod advertised_address;
mod amr_modes;
mod any_exchange;
mod audio_lines;
mod chosen_floor_ssrc;
mod codec_parameters;
mod keep_alives;
mod nat;
mod origin;
mod packet_length;
mod payload_types;
mod release_13;
mod sdp;
mod stored_terms;
mod rtcp;
