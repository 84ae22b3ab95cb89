//! What real phones do that our own client does not.

mod advertised_address;
mod amr_mode_sets;
mod any_exchange;
mod audio_lines;
mod chosen_floor_ssrc;
mod codec_parameters;
mod continuous_stream;
mod keep_alives;
mod nat;
mod origin;
mod packet_length;
mod payload_types;
mod release_13;
mod rtcp;
mod sdp;
mod softphone;
mod stored_terms;
