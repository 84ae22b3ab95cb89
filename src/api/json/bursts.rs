//! The queries and replies of the talk history.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::time;
use crate::api::problem::Problem;
use crate::archive::Query;
use crate::registry::Burst;
use crate::telemetry::BurstView;

const MAX_PAGE: usize = 1000;

#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    #[default]
    Oldest,
    Newest,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct BurstFilter {
    call: Option<String>,
    group: Option<String>,
    user: Option<String>,
    /// Only bursts that started at or after this time.
    #[param(format = DateTime)]
    since: Option<String>,
    /// Only bursts that started before this time.
    #[param(format = DateTime)]
    until: Option<String>,
    /// The `next` of the page before.
    after: Option<u64>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
    /// Which come first.
    #[serde(default)]
    #[param(inline, required = false)]
    order: Order,
}

impl TryFrom<BurstFilter> for Query {
    type Error = Problem;

    fn try_from(filter: BurstFilter) -> Result<Self, Problem> {
        let BurstFilter { call, group, user, since, until, after, limit, order } = filter;
        let time = |field, text: Option<String>| {
            let refusal = || Problem::invalid(field, "it is a time such as 2030-01-31T08:00:00Z (RFC 3339)");
            text.map(|text| time::unix_us(&text).ok_or_else(refusal)).transpose()
        };
        let (since_unix_us, until_unix_us, limit) =
            (time("since", since)?, time("until", until)?, limit.unwrap_or(100));
        if !(1..=MAX_PAGE).contains(&limit) {
            return Err(Problem::invalid("limit", format_args!("it is from 1 to {MAX_PAGE}")));
        }
        Ok(Self {
            call,
            group,
            user,
            since_unix_us,
            until_unix_us,
            after,
            newest_first: order == Order::Newest,
            limit,
        })
    }
}

#[derive(Serialize, ToSchema)]
pub struct BurstPage {
    bursts: Vec<BurstView>,
    /// For `after`. Null on the last page.
    next: Option<u64>,
}

impl From<(Vec<Burst>, bool)> for BurstPage {
    fn from((bursts, has_more): (Vec<Burst>, bool)) -> Self {
        let next = bursts.last().filter(|_| has_more).map(|last| last.id);
        Self { bursts: bursts.iter().map(Into::into).collect(), next }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum FileFormat {
    #[default]
    Wav,
    Awb,
    Pcapng,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct AudioChoice {
    /// `awb` is AMR-WB as it came (RFC 4867 5). SRTP can be had only as `pcapng`.
    #[serde(default)]
    #[param(inline, required = false)]
    pub format: FileFormat,
}
