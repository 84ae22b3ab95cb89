//! Messages as one line of text, for traces. Octets from the wire are escaped.

use std::fmt::{self, Display, Formatter};

use super::{Kind, Message};
use crate::wire::app::display::{code, list, optional, text};

impl Display for Kind {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Display for Message<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}", self.kind)?;
        text(f, "group", self.group)?;
        optional(f, "tmgi", self.tmgi)?;
        optional(f, "subchannel", self.subchannel.map(|subchannel| subchannel.media_address()))?;
        optional(f, "floor_port", self.subchannel.and_then(|subchannel| Some(subchannel.floor?.port)))?;
        if self.alternative_tmgis.iter().next().is_some() {
            f.write_str(" alternatives=")?;
            list(f, self.alternative_tmgis.iter(), |f, tmgi| tmgi.fmt(f))?;
        }
        code(f, "monitoring", self.monitoring.map(|state| (state.0.into(), state.meaning())))
    }
}
