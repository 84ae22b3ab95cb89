//! Assigning stored calls and sessions to workers, however many there are now.
//!
//! A port belongs to one worker, so calls that share a port, directly or through others, stay together.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;

use super::format::{Contents, Header};
use crate::registry::{CallToRestore, MAX_LINKS, NetworkId, PortSet, SessionToRestore, Settings};

/// The pace at which a worker sends Floor Idle to restored calls, which takes about half of its time.
const IDLES_IN_A_MS: usize = 150;

/// A worker's calls, and the ports that they need.
pub struct Share {
    /// Boxed, so that each makes room for the next as it is restored.
    #[allow(clippy::vec_box)]
    pub calls: Vec<Box<CallToRestore>>,
    pub sessions: Vec<SessionToRestore>,
    /// Each port set, and whether it is a link's.
    pub sets: Vec<(PortSet, bool)>,
}

/// Calls that are to have the same worker.
#[derive(Default)]
struct Cluster {
    /// Their places among the store's calls.
    calls: Vec<usize>,
    sessions: Vec<usize>,
    sets: Vec<(PortSet, bool)>,
    /// A session and its call count as one each.
    participants: usize,
}

impl Cluster {
    fn len(&self) -> usize {
        self.calls.len() + self.sessions.len()
    }

    fn append(&mut self, other: Self) {
        self.calls.extend(other.calls);
        self.sessions.extend(other.sessions);
        self.sets.extend(other.sets);
        self.participants += other.participants;
    }

    /// With `other`: how many shared port sets its pool has no room for, and how many sets links have.
    fn overflow_with(&self, other: &Self, pool_size: usize) -> (usize, usize) {
        if other.sets.is_empty() {
            return (0, 0);
        }
        let (mut shared, mut links) = (HashMap::<_, usize>::new(), 0);
        for &(set, is_link) in self.sets.iter().chain(&other.sets) {
            *(if is_link { &mut links } else { shared.entry(set.address()).or_default() }) += 1;
        }
        (shared.values().map(|sets| sets.saturating_sub(pool_size)).sum(), links)
    }
}

/// One share for each worker, with the calls in which someone talks first. An error says what to change.
pub fn assign(contents: Contents, settings: &Settings, workers: usize) -> Result<Vec<Share>, String> {
    let (limits, pool_size) = (settings.limits(), settings.pool_size.into());
    let mut clusters = cluster(&contents);
    for &(set, _) in clusters.iter().flat_map(|cluster| &cluster.sets) {
        check_ports(set, &contents.header, settings)?;
    }
    let (calls, participants) =
        clusters.iter().fold((0, 0), |sum, it| (sum.0 + it.calls.len(), sum.1 + it.participants));
    if calls > limits.calls || participants > limits.participants {
        return Err(format!(
            "it holds {calls} calls and {participants} participants: raise max_calls or max_participants"
        ));
    }

    clusters.sort_by_key(|cluster| Reverse((cluster.sets.len(), cluster.participants)));
    let (per_worker, mut shares) = (limits.for_each_of(workers), Vec::new());
    shares.resize_with(workers, Cluster::default);
    for cluster in clusters {
        let candidates = shares.iter_mut().filter_map(|share| {
            let (excess, links) = share.overflow_with(&cluster, pool_size);
            let fits = share.calls.len() + cluster.calls.len() <= per_worker.calls
                && share.participants + cluster.participants <= per_worker.participants
                && excess + links <= MAX_LINKS;
            fits.then_some(((excess, share.participants, share.calls.len()), share))
        });
        let lightest = candidates.min_by_key(|(load, _)| *load).map(|(_, share)| share);
        let refusal = || {
            format!(
                "its calls share ports in a way that does not fit {workers} workers: \
                 start with the former workers, pool_size, max_calls and max_participants"
            )
        };
        lightest.ok_or_else(refusal)?.append(cluster);
    }
    let mut calls: Vec<_> = contents.calls.into_iter().map(Some).collect();
    let mut sessions: Vec<_> = contents.sessions.into_iter().map(Some).collect();
    Ok(shares.into_iter().map(|cluster| share_of(cluster, &mut calls, &mut sessions)).collect())
}

fn share_of(
    mut cluster: Cluster,
    stored: &mut [Option<CallToRestore>],
    sessions: &mut [Option<SessionToRestore>],
) -> Share {
    // In the order in which they were read, they free whole pages of memory for the calls after them.
    let is_silent = |call: &CallToRestore| !call.saved.floor.has_talker();
    cluster.calls.sort_by_cached_key(|&place| (stored[place].as_ref().map(is_silent), place));
    let mut calls = Vec::with_capacity(cluster.calls.len());
    calls.extend(cluster.calls.iter().filter_map(|&place| stored[place].take().map(Box::new)));

    // Sending takes a worker longer than restoring does. So a call's Floor Idle lets later calls go first.
    let mut later_legs = 0;
    for call in calls.iter_mut().rev() {
        call.saved.floor.idle_delay_ms = (later_legs / IDLES_IN_A_MS) as u32;
        later_legs += call.legs.len();
    }
    let mut sessions = Vec::from_iter(cluster.sessions.iter().filter_map(|&place| sessions[place].take()));
    sessions.sort_by_key(|session| !session.is_in_call());
    Share { calls, sessions, sets: cluster.sets }
}

/// Fails unless this gateway serves an address that clients were given.
pub fn check_address(address: IpAddr, settings: &Settings) -> Result<(), String> {
    if settings.advertised().contains(&address) {
        return Ok(());
    }
    Err(format!(
        "it is that of a gateway at {address}: set media_address or advertise to match, \
         or give this one a state or state_name of its own"
    ))
}

/// Likewise for a named network.
pub fn check_network((name, address): &(String, IpAddr), settings: &Settings) -> Result<(), String> {
    if settings.network.iter().any(|ours| ours.name == *name && ours.advertised == *address) {
        return Ok(());
    }
    Err(format!(
        "it is that of a gateway with the network {name} at {address}: set network to match, \
         or give this one a state or state_name of its own"
    ))
}

pub fn check_ports(set: PortSet, header: &Header, settings: &Settings) -> Result<(), String> {
    const LACKING: &str = "a call has an address family that the header lacks";
    if set.network == NetworkId::DEFAULT {
        check_address(
            *header.advertised.iter().find(|ip| ip.is_ipv6() == set.ipv6).ok_or(LACKING)?,
            settings,
        )?;
    } else {
        let mut named = header.networks.iter().filter(|(name, _)| NetworkId::of(name) == set.network);
        check_network(named.find(|(_, ip)| ip.is_ipv6() == set.ipv6).ok_or(LACKING)?, settings)?;
    }
    let (first, last) = (settings.ports.start(), settings.ports.end());
    match [set.audio, set.audio + 1, set.floor].into_iter().find(|port| !settings.ports.contains(port)) {
        Some(port) => Err(format!("a call has port {port}, which is outside ports ({first}-{last})")),
        None => Ok(()),
    }
}

/// The smallest clusters that have no port in common.
fn cluster(contents: &Contents) -> Vec<Cluster> {
    let mut clusters = Clusters::default();
    for (place, call) in contents.calls.iter().enumerate() {
        let mut sets = Vec::from_iter(call.sets());
        sets.dedup();
        let cluster = clusters.join(&sets);
        cluster.participants += call.legs.iter().filter(|(_, leg)| !leg.id.is_empty()).count();
        cluster.calls.push(place);
    }
    for (place, session) in contents.sessions.iter().enumerate() {
        let cluster = clusters.join(&session.sets);
        cluster.participants += session.sets.len();
        cluster.sessions.push(place);
    }
    clusters.all.retain(|cluster| cluster.len() > 0);
    clusters.all
}

#[derive(Default)]
struct Clusters {
    all: Vec<Cluster>,
    /// The place of the cluster that has each set.
    owners: HashMap<PortSet, usize>,
}

impl Clusters {
    /// The one cluster that has all these sets from now on.
    fn join(&mut self, sets: &[(PortSet, bool)]) -> &mut Cluster {
        let Self { all, owners } = self;
        let touched: BTreeSet<usize> = sets.iter().filter_map(|(set, _)| owners.get(set).copied()).collect();
        let target = touched.iter().copied().max_by_key(|&at| all[at].len()).unwrap_or_else(|| {
            all.push(Cluster::default());
            all.len() - 1
        });
        for other in touched.into_iter().filter(|&other| other != target) {
            let other = std::mem::take(&mut all[other]);
            owners.extend(other.sets.iter().map(|&(set, _)| (set, target)));
            all[target].append(other);
        }
        all[target].sets.extend(sets.iter().filter(|&&(set, _)| owners.insert(set, target).is_none()));
        &mut all[target]
    }
}
