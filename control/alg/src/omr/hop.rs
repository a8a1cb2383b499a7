//! The IMS-ALG's decisions for one media line (TS 29.079 clause 6).

use bgf_gateway::ia::RealmId;
use bgf_sdp::{Level, Sdp, Target};
use serde::{Deserialize, Serialize};

use super::attribute::{highest, is_instance};
use super::codecs::{self, Codecs};
use super::{Instance, Policy, instances, strip};
use crate::settings::Settings;

/// Of the instances that an answer may let a relay go back to.
const EARLIER_KEPT: usize = 4;

/// The way that an offer's signalling takes through this hop.
pub struct Route<'a> {
    pub settings: &'a Settings,
    pub policy: &'a Policy,
    pub incoming: RealmId,
    pub outgoing: RealmId,
    /// The outgoing family, where the proxy has named one.
    pub is_ipv6: Option<bool>,
    /// For a reason that has nothing to do with OMR, such as a NAT.
    pub is_anchored: bool,
    /// In a second offer: the codec that the answerer has chosen (6.2.2).
    pub selected: Option<&'a str>,
}

/// The instance numbers that this hop uses on every line of an offer (5.6.2).
#[derive(Clone, Copy)]
pub struct Numbers {
    incoming: u16,
    outgoing: u16,
}

/// What was done with the offer; the answer is judged by it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hop {
    /// It has a primary local resource.
    pub is_relayed: bool,
    is_anchored: bool,
    /// The realm in which the offerer's media is met.
    pub incoming: u16,
    /// Where, after any bypass.
    pub target: Target,
    /// Of the offer as it came, and so of the answer that we send back.
    pub is_ipv6: bool,
    /// The instance that stood for the offer as it came, and the one that we added after it.
    received: Option<u16>,
    own: Option<u16>,
    /// The instance that we went back to, under our name for its realm.
    bypass: Option<Instance>,
    /// Those that we can go back to once the codec is known (6.2.8 step 4).
    earlier: Vec<(Instance, Codecs)>,
}

/// What an answer says of this hop (6.2.4).
pub enum Verdict {
    /// Media passes it by. With the answerer's address, if this is the hop to reveal it (6.2.5).
    Bypassed(Option<Target>),
    /// Media takes the way that was offered, and goes to this address.
    Primary(Target),
    Secondary(Instance),
}

impl Numbers {
    pub fn of(sdp: &Sdp) -> Self {
        let live = || (0..sdp.media_count()).filter(|&index| sdp.media(index).port != 0);
        let last = live()
            .filter_map(|index| highest(sdp, index))
            .max()
            .unwrap_or(0);
        let is_lacking = live().any(|index| highest(sdp, index).is_none());
        Self {
            incoming: last + 1,
            outgoing: last + 1 + u16::from(is_lacking),
        }
    }
}

impl Hop {
    /// 6.1.3 to 6.1.5: decides, and takes the line back to the instance that it chose. Also gives
    /// the session's lines of that instance, for [`restore_session`].
    pub fn decide(
        sdp: &mut Sdp,
        index: usize,
        target: Target,
        route: &Route,
    ) -> (Self, Option<Vec<String>>) {
        let received = highest(sdp, index);
        let all = instances(sdp, index)
            .into_iter()
            .filter(|it| Some(it.number) < received && !it.target.is_unspecified());
        let mut earlier: Vec<_> = all
            .map(|it| (Codecs::at(sdp, index, it.number), it))
            .map(|(codecs, it)| (it, codecs))
            .collect();
        earlier.sort_by_key(|(it, _)| (it.number, it.is_secondary));
        let (is_relayed, choice) = route.choose(&earlier, Codecs::of(sdp, index), received, target);
        let bypass = choice.map(|(instance, realm)| route.localised(instance, realm));
        let incoming = choice.map_or(route.incoming, |(_, realm)| realm);
        let mut hop = Self {
            is_relayed,
            is_anchored: route.is_anchored,
            incoming: incoming.0,
            target: bypass.as_ref().map_or(target, |instance| instance.target),
            is_ipv6: target.is_ipv6(),
            received: received.filter(|_| !route.is_anchored),
            own: None,
            bypass,
            earlier: Vec::new(),
        };
        let last = hop.bypass.as_ref().map(|instance| instance.number);
        let is_within_reach = |it: &Instance| {
            Some(it.number) < last.or(received)
                && it.target.is_ipv6() == hop.target.is_ipv6()
                && route.settings.realm(incoming).reaches(it)
        };
        let within_reach = earlier
            .into_iter()
            .filter(|(it, _)| is_within_reach(it))
            .take(EARLIER_KEPT);
        hop.earlier = within_reach
            .map(|(it, codecs)| (route.localised(&it, incoming), codecs))
            .collect();
        let session = last.and_then(|number| codecs::restore(sdp, index, number));
        if route.is_anchored {
            strip(sdp, index);
        }
        (hop, session)
    }

    /// 6.1.8: the realms and families that the offer has no resource in yet.
    pub fn secondaries(
        &self,
        sdp: &Sdp,
        index: usize,
        route: &Route,
        primary_is_ipv6: bool,
    ) -> Vec<(RealmId, bool)> {
        if route.policy.strip.contains(&route.outgoing) {
            return Vec::new();
        }
        let present = instances(sdp, index);
        let is_present = |&(realm, is_ipv6): &(RealmId, bool)| {
            let name = &route.settings.realm(realm).name;
            (realm, is_ipv6) == (route.outgoing, primary_is_ipv6)
                || (!self.is_anchored
                    && (realm.0, is_ipv6) == (self.incoming, self.target.is_ipv6()))
                || present
                    .iter()
                    .any(|it| it.target.is_ipv6() == is_ipv6 && it.realm.eq_ignore_ascii_case(name))
        };
        let all = route
            .policy
            .secondary
            .iter()
            .flat_map(|&realm| [(realm, false), (realm, true)]);
        all.filter(|&(realm, is_ipv6)| route.settings.realm(realm).has(is_ipv6))
            .filter(|it| !is_present(it))
            .collect()
    }

    /// 6.1.6 to 6.1.8: adds the instance for the incoming side if there is none. Gives the number
    /// of those for the outgoing side, if the line is to have any.
    pub fn announce(
        &mut self,
        sdp: &mut Sdp,
        index: usize,
        route: &Route,
        numbers: Numbers,
        has_secondaries: bool,
    ) -> Option<u16> {
        // The next hop holds c= against the last visited realm, which a secondary one is not.
        let went_to_secondary = self
            .bypass
            .as_ref()
            .is_some_and(|instance| instance.is_secondary);
        if !(self.is_relayed || has_secondaries || went_to_secondary) {
            return None;
        }
        if self.received.is_none() && !self.is_anchored {
            let instance = Instance {
                is_secondary: false,
                number: numbers.incoming,
                realm: route.settings.realm(route.incoming).name.clone(),
                target: self.target,
            };
            sdp.push(Level::Media(index), instance);
            self.received = Some(numbers.incoming);
        }
        self.own = Some(numbers.outgoing);
        self.own
    }

    /// Where the answer is for this hop, its instances are taken out.
    pub fn judge(&self, answer: &mut Sdp, index: usize, target: Target) -> Verdict {
        let instance = instances(answer, index)
            .pop()
            .filter(|_| target.is_unspecified());
        let verdict = match instance {
            Some(it) if Some(it.number) == self.own && it.is_secondary => Verdict::Secondary(it),
            Some(it) if Some(it.number) == self.own => Verdict::Primary(it.target),
            // Nothing before an anchor was offered, so no answer can get round it.
            Some(it) if !self.is_anchored => {
                let is_ours = Some(it.number) == self.received && !it.is_secondary;
                return Verdict::Bypassed(is_ours.then_some(it.target));
            }
            _ => Verdict::Primary(target),
        };
        let passes_as_it_is =
            matches!(verdict, Verdict::Primary(_)) && !self.is_relayed && self.bypass.is_none();
        if !passes_as_it_is {
            answer.remove(Level::Media(index), is_instance);
        }
        verdict
    }

    /// The instance that the answer must name (6.2.7, 6.2.8). With a local resource, the answer's
    /// codecs may let us go further back than the offer's did.
    pub fn bypassed_to(&self, answer: &Sdp, index: usize, has_resource: bool) -> Option<&Instance> {
        let media = answer.media(index);
        // Keys and configuration numbers are answers to one hop's offer, and fit no other (5.5).
        let is_portable = has_resource
            && ["crypto", "fingerprint", "acfg"]
                .iter()
                .all(|name| media.attribute(name).is_none());
        let chosen = Codecs::of(answer, index);
        let further = self
            .earlier
            .iter()
            .find(|(_, codecs)| is_portable && codecs.covers(&chosen));
        further
            .map(|(instance, _)| instance)
            .or(self.bypass.as_ref())
    }
}

impl Route<'_> {
    /// Whether to relay, and the instance to go back to with the realm that reaches it.
    ///
    /// Codecs that an earlier hop added are given up only where that spares our own resource.
    fn choose<'a>(
        &self,
        earlier: &'a [(Instance, Codecs)],
        current: Codecs,
        last: Option<u16>,
        target: Target,
    ) -> (bool, Option<(&'a Instance, RealmId)>) {
        let required = self
            .policy
            .required_codecs
            .iter()
            .filter(|name| current.has(name));
        let required: Vec<&str> = self
            .selected
            .map_or_else(|| required.map(String::as_str).collect(), |name| vec![name]);
        let wanted = self
            .selected
            .map_or(current.clone(), |name| current.only(name));
        let usable = || {
            earlier
                .iter()
                .filter(|(_, codecs)| required.iter().all(|name| codecs.has(name)))
        };
        let outgoing = self.settings.realm(self.outgoing);
        let fits =
            |is_ipv6| self.is_ipv6.is_none_or(|wanted| wanted == is_ipv6) && outgoing.has(is_ipv6);

        let direct = usable().filter(|(it, _)| outgoing.reaches(it) && fits(it.target.is_ipv6()));
        let direct = direct.map(|(it, codecs)| (!codecs.covers(&wanted), it.number, Some(it)));
        let as_it_is = (self.incoming == self.outgoing && fits(target.is_ipv6())).then_some((
            false,
            last.unwrap_or(1),
            None,
        ));
        let direct = direct
            .chain(as_it_is)
            .min_by_key(|&(loses, number, _)| (loses, number));
        let relayed = usable()
            .filter(|(_, codecs)| codecs.covers(&wanted))
            .find_map(|(it, _)| Some((it, self.realm_for(it)?)));
        match direct.filter(|_| !self.is_anchored) {
            // Our own resource counts as one, and on a tie we spare it (step 4).
            Some((_, number, instance))
                if relayed.is_none_or(|(it, _)| it.number + 1 >= number) =>
            {
                (false, instance.map(|instance| (instance, self.outgoing)))
            }
            _ => (true, relayed),
        }
    }

    /// By preference the realm of that very name.
    fn realm_for(&self, instance: &Instance) -> Option<RealmId> {
        let reaching = (0..)
            .zip(&self.settings.realms)
            .filter(|(_, realm)| realm.reaches(instance));
        let best =
            reaching.min_by_key(|(_, realm)| !realm.name.eq_ignore_ascii_case(&instance.realm));
        best.map(|(id, _)| RealmId(id))
    }

    fn localised(&self, instance: &Instance, realm: RealmId) -> Instance {
        Instance {
            realm: self.settings.realm(realm).name.clone(),
            ..instance.clone()
        }
    }
}

/// 5.3 step 2, from what each live media line gave. Where they disagree, the session stays as it is.
pub fn restore_session(sdp: &mut Sdp, sets: &[Option<Vec<String>>]) {
    if let [Some(lines), ..] = sets
        && sets.iter().all(|set| *set == sets[0])
    {
        codecs::exchange(sdp, Level::Session, lines);
    }
}
