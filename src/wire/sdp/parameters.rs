//! The `mc_*` parameters of `a=fmtp:MCPTT` (TS 24.380 12.1.2).

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::fmtp::items;
use super::{Line, SdpError};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FloorParameters {
    /// `mc_queueing`
    pub queueing: bool,
    /// `mc_priority`
    pub priority: Option<u8>,
    /// `mc_granted`: in an offer, that a grant may come in the answer; there, the grant.
    pub granted: bool,
    /// `mc_implicit_request`: in an answer, that the request was accepted, not that it was granted.
    pub implicit_request: bool,
    /// `mc_no_floor_ctrl`
    pub no_floor_control: bool,
    /// `mc_ssrc`: the SSRC that the offerer is to talk with.
    pub ssrc: Option<u32>,
    /// `mc_floor_ssrc`: what the writer wants in the header of floor messages sent to it.
    pub floor_ssrc: Option<u32>,
    /// `floorgate_tags`, our own: the writer is this end of a link, and can make it a tagged one.
    pub tags: Option<LinkEnd>,
}

/// The two ends write different values, so a server that only echoes what it was offered agrees to nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum LinkEnd {
    Lower = 1,
    Upper = 2,
}

impl FloorParameters {
    /// Adds the parameters in `text`, and ignores those that it does not know.
    pub(super) fn read(&mut self, text: &str, line: Line) -> Result<(), SdpError> {
        fn number<T: FromStr>(value: Option<&str>, line: Line, rule: &str) -> Result<Option<T>, SdpError> {
            value.and_then(|value| value.parse().ok()).map(Some).ok_or_else(|| line.error(rule))
        }
        // Blanks separate parameters too, so first close up those around an equals sign.
        let text = text.split('=').map(str::trim).collect::<Vec<_>>().join("=").to_ascii_lowercase();
        for (name, value) in items(&text, &[';', ':', ',', ' ', '\t']) {
            let on = !matches!(value, Some("0" | "false"));
            match name {
                "mc_queueing" => self.queueing = on,
                "mc_granted" => self.granted = on,
                "mc_implicit_request" => self.implicit_request = on,
                "mc_no_floor_ctrl" => self.no_floor_control = on,
                "mc_priority" => self.priority = number(value, line, "mc_priority is from 0 to 255")?,
                "mc_ssrc" => self.ssrc = number(value, line, "mc_ssrc is a 32-bit decimal number")?,
                "mc_floor_ssrc" => {
                    self.floor_ssrc = number(value, line, "mc_floor_ssrc is a 32-bit decimal number")?;
                }
                "floorgate_tags" => {
                    let mut ends = [LinkEnd::Lower, LinkEnd::Upper].into_iter();
                    self.tags =
                        ends.find(|&end| value.and_then(|value| value.parse().ok()) == Some(end as u8));
                }
                _ => {}
            }
        }
        Ok(())
    }
}

/// The whole `a=fmtp` line, or nothing if there is no parameter.
impl fmt::Display for FloorParameters {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let flag = |on: bool| on.then_some(None);
        let all = [
            ("mc_queueing", flag(self.queueing)),
            ("mc_priority", self.priority.map(|priority| Some(priority.into()))),
            ("mc_granted", flag(self.granted)),
            ("mc_implicit_request", flag(self.implicit_request)),
            ("mc_ssrc", self.ssrc.map(Some)),
            ("mc_no_floor_ctrl", flag(self.no_floor_control)),
            ("mc_floor_ssrc", self.floor_ssrc.map(Some)),
            ("floorgate_tags", self.tags.map(|end| Some(end as u32))),
        ];
        let mut first = true;
        for (name, value) in all.into_iter().filter_map(|(name, value)| Some((name, value?))) {
            write!(f, "{}{name}", if std::mem::take(&mut first) { "a=fmtp:MCPTT " } else { ";" })?;
            if let Some(value) = value {
                write!(f, "={value}")?;
            }
        }
        if first { Ok(()) } else { f.write_str("\r\n") }
    }
}
