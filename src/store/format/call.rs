//! What signalling said of a call, as it is stored.

use serde::{Deserialize, Serialize};

use super::media::StoredMedia;
use crate::call::CallSettings;
use crate::floor::{self, UpstreamSettings};
use crate::registry::{self, CallRecord};

stored_enum!(Stage = registry::Stage { Running, Releasing, Regrouped });
stored_enum!(CallType = floor::CallType { Prearranged, Chat, Broadcast, System, Private, AmbientListening });
stored_enum!(Urgency = floor::Urgency { Normal, ImminentPeril, Emergency });
stored_enum!(Mode = floor::Mode { Single, Dual, Multi, CutIn });
stored_enum!(AckPolicy = floor::AckPolicy { AtOnce, First, All });

#[derive(Serialize, Deserialize)]
pub struct StoredCall {
    id: String,
    stage: Stage,
    group: Option<String>,
    call_type: CallType,
    temporary: bool,
    initialising: bool,
    floor_control: bool,
    urgency: Urgency,
    mode: Mode,
    max_talkers: u8,
    queue_limit: u8,
    preempt_priority: u8,
    acks: bool,
    /// T1, T2, T3, T4, T7, T8, T9, T11, T12 and T20.
    timers_ms: [u32; 10],
    reclaim_after_s: u32,
    /// As in `AMR-WB/16000`.
    codec: Option<String>,
    media: Option<StoredMedia>,
    upstream_acks: AckPolicy,
    iwf: bool,
    emergencies: u8,
}

/// What version 2 adds to a [`StoredCall`].
#[derive(Default, PartialEq, Serialize, Deserialize)]
pub struct CallAdditions {
    pub record: bool,
}

impl From<&CallRecord> for StoredCall {
    fn from(record: &CallRecord) -> Self {
        let (floor, timers) = (record.settings.floor, record.settings.floor.timers);
        let floor::Timers { t1, t2, t3, t4, t7, t8, t9, t11, t12, t20 } = timers;
        Self {
            id: record.id.to_string(),
            stage: record.stage.into(),
            group: record.group.as_deref().map(String::from),
            call_type: floor.call_type.into(),
            temporary: floor.temporary,
            initialising: floor.initialising,
            floor_control: floor.floor_control,
            urgency: floor.urgency.into(),
            mode: floor.mode.into(),
            max_talkers: floor.max_talkers,
            queue_limit: floor.queue_limit,
            preempt_priority: floor.preempt_priority,
            acks: floor.acks,
            timers_ms: [t1, t2, t3, t4, t7, t8, t9, t11, t12, t20],
            reclaim_after_s: record.settings.reclaim_after_s,
            codec: record.codec.as_ref().map(ToString::to_string),
            media: record.media.as_ref().map(StoredMedia::from),
            upstream_acks: record.upstream_settings.acks.into(),
            iwf: record.upstream_settings.iwf,
            emergencies: record.emergencies,
        }
    }
}

impl StoredCall {
    /// `None` if no gateway could have written it.
    pub fn into_record(self, additions: CallAdditions, serial: u64) -> Option<CallRecord> {
        let [t1, t2, t3, t4, t7, t8, t9, t11, t12, t20] = self.timers_ms;
        let floor = floor::Settings {
            call_type: self.call_type.into(),
            temporary: self.temporary,
            initialising: self.initialising,
            floor_control: self.floor_control,
            urgency: self.urgency.into(),
            mode: self.mode.into(),
            max_talkers: self.max_talkers,
            queue_limit: self.queue_limit,
            preempt_priority: self.preempt_priority,
            acks: self.acks,
            timers: floor::Timers { t1, t2, t3, t4, t7, t8, t9, t11, t12, t20 },
        };
        Some(CallRecord {
            id: self.id.as_str().into(),
            serial,
            stage: self.stage.into(),
            settings: CallSettings { floor, reclaim_after_s: self.reclaim_after_s, record: additions.record },
            group: self.group.as_deref().map(Into::into),
            codec: self.codec.map(|codec| codec.parse().map(Box::new)).transpose().ok()?,
            media: self.media.map(TryInto::try_into).transpose().ok()?,
            upstream_settings: UpstreamSettings { acks: self.upstream_acks.into(), iwf: self.iwf },
            emergencies: self.emergencies,
            bearers: None,
        })
    }
}
