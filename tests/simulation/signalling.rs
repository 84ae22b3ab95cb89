//! What a SIP server or an operator does to the calls, in the order in which a worker would apply it.

use floorgate::call::*;
use floorgate::floor::client::Answer;
use floorgate::floor::{Joining, MemberId, MemberSettings, Role, Settings, Time, UpstreamSettings};

use crate::foreign::LinkKind;
use crate::microphone::COMMON_SSRCS;
use crate::network::{CableId, Node};
use crate::server::{Leg, Merge, Outbox};
use crate::world::World;

/// More than the Floor Idles and Takens that can go unsaved here.
const SEQUENCE_SKIP: u16 = 1024;

fn link_settings(role: Role) -> MemberSettings {
    let (queueing, floor_channel, sends_audio) = (true, true, true);
    MemberSettings { role, max_priority: 255, queueing, floor_channel, sends_audio, ..Default::default() }
}

fn attach(call: &mut Call, id: MemberId, mut leg: Leg, how: Joining, now: Time, out: &mut Outbox) -> bool {
    assert!(call.prepare_leg(id), "the call has no room for a member that room was made for");
    let path = Some((Route(leg.cable.0 as u32), Opening::Fixed));
    call.set_path(id, Channel::Audio, path);
    call.set_path(id, Channel::Floor, path.filter(|_| leg.settings.member.floor_channel));
    call.join(id, &mut leg.settings, how, now, out)
}

impl World {
    /// Returns whether the new member has the floor.
    fn add_leg(&mut self, server: usize, cable: CableId, member: MemberSettings, how: Joining) -> bool {
        let tagged = self.network.cable(cable).link == Some(LinkKind::Tagged);
        let member = MemberSettings { srtp: self.srtp, tagged, ..member };
        let settings = LegSettings { member, receives_audio: true, ..LegSettings::default() };
        let legs = &mut self.servers[server].legs;
        let place = legs.iter().position(Option::is_none).unwrap_or(legs.len());
        let leg = Leg { cable, settings, is_released: false };
        legs.resize(legs.len().max(place + 1), None);
        legs[place] = Some(leg.clone());
        self.servers[server].grow_tables();
        self.commit(server, |call, now, out| attach(call, MemberId(place as u16), leg, how, now, out))
    }

    /// A change that is stored before it is acknowledged.
    fn commit<T>(&mut self, server: usize, deed: impl FnOnce(&mut Call, Time, &mut Outbox) -> T) -> T {
        let outcome = self.act(server, deed);
        self.save(server);
        outcome
    }

    /// Release step 1.
    pub fn release_leg(&mut self, server: usize, cable: CableId) {
        let Some(member) = self.servers[server].member_on(cable) else { return };
        let peer = self.peer(server, cable);
        self.ladder.note(self.now, Node::Server(server), format_args!("releases {peer}"));
        self.servers[server].legs[member.index()].iter_mut().for_each(|leg| leg.is_released = true);
        self.commit(server, |call, now, out| call.release_member(member, now, out));
    }

    /// Release step 2.
    pub fn remove_leg(&mut self, server: usize, cable: CableId) {
        let Some(member) = self.servers[server].member_on(cable) else { return };
        self.release_leg(server, cable);
        self.act(server, |call, now, out| call.remove_member(member, &mut LegMemory::default(), now, out));
        self.servers[server].legs[member.index()] = None;
        self.save(server);
    }

    /// Who is at the other end of a server's cable.
    pub fn peer(&self, server: usize, cable: CableId) -> Node {
        let cable = self.network.cable(cable);
        if cable.upper == server { cable.lower } else { Node::Server(cable.upper) }
    }

    pub fn join(&mut self, phone: usize, server: usize, how: Joining) {
        let (node, rights) = (Node::Phone(phone), self.phones[phone].rights.clone());
        self.ladder.note(self.now, node, format_args!("joins {} ({how:?})", Node::Server(server)));
        let cable = self.network.lay_cable(node, server, None);
        let ssrc = if self.chance(15) { COMMON_SSRCS[1] } else { (0xa + phone as u32) << 24 };
        self.witness.note_rights(cable, &rights);
        let audio_ssrc = rights.follows_ssrc.then_some(ssrc);
        let answer = match (self.add_leg(server, cable, MemberSettings { audio_ssrc, ..rights }, how), how) {
            // The Floor Granted that is on its way names the SSRC.
            (_, Joining::ImplicitRequest) => Answer::Requested(self.implicit_request(phone)),
            (true, _) => Answer::Granted { audio_ssrc },
            (false, _) => Answer::NoRequest,
        };
        self.connect_phone(phone, cable, ssrc, answer);
    }

    /// The phone hangs up. Its leg stays until [`World::remove_leg`].
    pub fn leave(&mut self, phone: usize) {
        if let Some(cable) = self.disconnect_phone(phone) {
            self.release_leg(self.network.cable(cable).upper, cable);
        }
    }

    /// A re-INVITE.
    pub fn update(&mut self, phone: usize, rights: MemberSettings, implicit_request: bool) {
        let Some((server, member)) = self.seat_of(phone) else { return };
        let leg = self.servers[server].legs[member.index()].as_mut().expect("it has a seat");
        leg.settings.member =
            MemberSettings { audio_ssrc: leg.settings.member.audio_ssrc, srtp: self.srtp, ..rights.clone() };
        let mut settings = leg.settings.clone();
        self.witness.note_rights(leg.cable, &rights);
        self.ladder.note(self.now, Node::Phone(phone), format_args!("now has {rights:?}"));
        (self.phones[phone].rights, self.phones[phone].updated_at) = (rights, self.now);
        if implicit_request {
            self.request_implicitly(phone);
        }
        self.commit(server, |call, now, out| call.update(member, &mut settings, implicit_request, now, out));
    }

    pub fn configure(&mut self, server: usize, floor: Settings) {
        self.ladder.note(self.now, Node::Server(server), format_args!("has {floor:?}"));
        self.servers[server].settings.floor = floor;
        self.servers[server].grow_tables();
        let settings = self.servers[server].settings;
        self.commit(server, |call, now, out| call.configure(settings, now, out));
        self.note_new_dual_floor(server);
    }

    pub fn revoke(&mut self, server: usize, member: MemberId) {
        let peer = self.peer(server, self.servers[server].leg(member).cable);
        self.ladder.note(self.now, Node::Server(server), format_args!("is told to revoke {peer}"));
        self.commit(server, |call, now, out| call.revoke(member, now, out));
    }

    /// Merge, step 1.
    pub fn prepare_merge(&mut self, server: usize, settings: UpstreamSettings) {
        self.ladder.note(self.now, Node::Server(server), format_args!("prepares to merge: {settings:?}"));
        self.count_if_talking(server, "merges in mid-burst");
        self.servers[server].merge = Some(Merge { settings, ..Merge::default() });
        self.commit(server, |call, now, out| call.merge(settings, &mut Some(Box::default()), now, out));
    }

    /// Merge, step 2: the server above answers the offer.
    pub fn accept_link(&mut self, server: usize, above: usize, kind: LinkKind) {
        let node = Node::Server(server);
        self.ladder.note(self.now, Node::Server(above), format_args!("accepts a link from {node}: {kind:?}"));
        let cable = self.network.lay_cable(node, above, Some(kind));
        self.servers[server].merge.as_mut().expect("the merge is prepared").cable = Some(cable);
        self.add_leg(above, cable, link_settings(Role::Link), Joining::Plain);
    }

    /// Merge, step 3: the answer arrives.
    pub fn complete_merge(&mut self, server: usize) {
        self.ladder.note(self.now, Node::Server(server), format_args!("completes its merge"));
        self.note_change_above(server);
        let merge = self.servers[server].merge.as_mut().expect("the merge is prepared");
        let (cable, early) = (merge.cable.expect("it was accepted"), std::mem::take(&mut merge.early));
        self.add_leg(server, cable, link_settings(Role::Upstream), Joining::Plain);
        early.into_iter().for_each(|datagram| self.deliver_to_server(server, datagram));
    }

    /// Returns the link, of whose end the server above has not been told.
    pub fn split(&mut self, server: usize) -> Option<CableId> {
        self.ladder.note(self.now, Node::Server(server), format_args!("splits off"));
        self.count_if_talking(server, "splits in mid-burst");
        let cable = self.servers[server].merge.take()?.cable;
        self.commit(server, |call, now, out| call.split(now, out));
        self.note_new_dual_floor(server);
        cable.inspect(|&cable| self.remove_leg(server, cable))
    }

    /// The link goes without a split, as when the call is to be merged elsewhere.
    pub fn unlink(&mut self, server: usize) -> Option<CableId> {
        let merge = self.servers[server].merge.as_mut()?;
        merge.early.clear();
        merge.cable.take().inspect(|&cable| self.remove_leg(server, cable))
    }

    pub fn save(&mut self, server: usize) {
        let server = &mut self.servers[server];
        let mut saved = SavedCall::with_capacity(&server.capacity);
        server.call.save(&mut saved, true, self.now);
        server.stored = Some((postcard::to_stdvec(&saved).unwrap(), server.record.clone()));
    }

    /// The process is killed, and another starts from the latest save.
    pub fn restart(&mut self, index: usize) {
        self.ladder.note(self.now, Node::Server(index), format_args!("restarts"));
        self.count_if_talking(index, "restarts in mid-burst");
        let server = &mut self.servers[index];
        let Some((bytes, record)) = server.stored.clone() else { return };
        let saved: SavedCall = postcard::from_bytes(&bytes).unwrap();
        let is_up_to_date = !server.call.is_unsaved();
        let claims_before = self.claims(index);

        let server = &mut self.servers[index];
        (server.call, server.capacity) =
            (Call::new(server.settings, self.random.u64(..)), Capacity::default());
        server.record = record;
        server.record.forget_what_is_not_saved();
        server.grow_tables();
        server.merge.iter_mut().for_each(|merge| merge.early.clear());
        let merge = server.merge.as_ref().map(|merge| merge.settings);
        let legs: Vec<_> = server.each_leg().map(|(member, leg)| (member, leg.clone())).collect();
        self.commit(index, |call, now, out| {
            if let Some(settings) = merge {
                call.merge(settings, &mut Some(Box::default()), now, out);
            }
            for (member, leg) in legs.into_iter().filter(|(_, leg)| !leg.is_released) {
                attach(call, member, leg, Joining::Restored, now, out);
            }
            call.restore(&saved, SEQUENCE_SKIP, now, out);
        });
        if !is_up_to_date {
            self.tally.count("restarts from an old save");
        } else if merge.is_none() {
            assert_eq!(self.claims(index), claims_before, "a restart changed the talkers or the queue");
        }
    }

    /// Nothing tells the calls below a server that it has merged, or whom a talker of theirs now overrides.
    fn note_change_above(&mut self, server: usize) {
        for phone in 0..self.phones.len() {
            let is_below =
                self.seat_of(phone).is_some_and(|(own, _)| self.path_up(own).skip(1).any(|it| it == server));
            self.phones[phone].visit.iter_mut().for_each(|visit| visit.awaits_idle |= is_below);
        }
    }

    fn note_new_dual_floor(&mut self, server: usize) {
        if self.servers[server].call.floor().talkers().iter().any(|talker| talker.overriding) {
            self.note_change_above(server);
        }
    }

    fn count_if_talking(&mut self, server: usize, what: &'static str) {
        if !self.servers[server].call.floor().talkers().is_empty() {
            self.tally.count(what);
        }
    }

    /// The server that a phone has joined, and its place there.
    pub fn seat_of(&self, phone: usize) -> Option<(usize, MemberId)> {
        let cable = self.phones[phone].visit.as_ref()?.cable;
        let server = self.network.cable(cable).upper;
        Some((server, self.servers[server].member_on(cable)?))
    }

    /// The server that has accepted a link from this one.
    pub fn above(&self, server: usize) -> Option<usize> {
        Some(self.network.cable(self.servers[server].merge.as_ref()?.cable?).upper)
    }

    /// A server and those above it. In a cycle, some come more than once.
    pub fn path_up(&self, server: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(server), |&server| self.above(server)).take(self.servers.len() + 1)
    }

    /// Whether any link from this server up to the root is one without tags.
    pub fn has_plain_link_above(&self, server: usize) -> bool {
        let mut links = self.path_up(server).filter_map(|it| self.servers[it].merge.as_ref()?.cable);
        links.any(|link| self.network.is_plain_link(link))
    }

    pub fn root_of(&self, server: usize) -> usize {
        self.path_up(server).last().unwrap_or(server)
    }
}
