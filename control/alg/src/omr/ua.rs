//! A UA's procedures (TS 29.079 clause 7), for an MGCF or an application server that ends media.
//!
//! The caller owns the terminations; these functions say which to use and write the SDP. They are
//! for a first offer and its answer: later ones carry no OMR attributes (8.2).

use bgf_sdp::{Level, Sdp, Target};

use super::attribute::highest;
use super::codecs::Codecs;
use super::{Instance, instances, seal, spell_unspecified, validate};
use crate::settings::Realm;

/// An earlier instance that an answerer can send to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shortcut {
    /// Under the answerer's name for the realm in which it needs a termination.
    pub instance: Instance,
}

/// The way that an answer has chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Path {
    /// The offerer's termination. Its others can go once no other fork may need them.
    pub local: Target,
    pub remote: Target,
}

/// 7.1. The addresses in `offer` are in `realm`; each of `secondaries` is a media line's index,
/// another realm, and the termination there.
pub fn offer(offer: &mut Sdp, realm: &str, secondaries: &[(usize, &str, Target)]) {
    for index in 0..offer.media_count() {
        let media = offer.media(index);
        let Some(target) = media.target().filter(|_| media.port != 0) else {
            continue;
        };
        let own = secondaries.iter().filter(|(line, ..)| *line == index);
        let own = own.map(|&(_, realm, target)| (true, realm, target));
        for (is_secondary, realm, target) in std::iter::once((false, realm, target)).chain(own) {
            offer.push(
                Level::Media(index),
                Instance {
                    is_secondary,
                    number: 1,
                    realm: realm.into(),
                    target,
                },
            );
        }
    }
    seal(offer);
}

/// 7.2.2, and 7.2.3 step 1: validates `offer`, and looks for the earliest instance that one of
/// `realms` reaches and that has the `codec` which the answerer has selected.
pub fn choose(
    offer: &mut Sdp,
    index: usize,
    realms: &[Realm],
    codec: &str,
    checks_session: bool,
) -> Option<Shortcut> {
    validate(offer, checks_session);
    let (last, current) = (highest(offer, index)?, offer.media(index).target()?);
    let usable = instances(offer, index).into_iter().filter_map(|instance| {
        let realm = realms.iter().find(|realm| realm.reaches(&instance))?;
        let has_codec =
            instance.number <= last && Codecs::at(offer, index, instance.number).has(codec);
        has_codec.then(|| Instance {
            realm: realm.name.clone(),
            ..instance
        })
    });
    let instance = usable.min_by_key(|instance| (instance.number, instance.is_secondary))?;
    (instance.target.media != current.media).then_some(Shortcut { instance })
}

/// 7.2.3 steps 3 and 4: answers a media line from the termination `local`.
pub fn answer(answer: &mut Sdp, offer: &Sdp, index: usize, shortcut: &Shortcut, local: Target) {
    let is_ipv6 = offer.media(index).target().is_some_and(Target::is_ipv6);
    let mut targets = vec![None; index];
    targets.push(Some(Target::new(local.media).unspecified(is_ipv6)));
    answer.retarget(&targets);
    spell_unspecified(answer);
    answer.push(
        Level::Media(index),
        Instance {
            target: local,
            ..shortcut.instance.clone()
        },
    );
}

/// 7.3. Absent for a line that is refused, or that has no address to send to.
pub fn accept(offer: &Sdp, answer: &Sdp, index: usize) -> Option<Path> {
    let media = answer
        .all_media()
        .nth(index)
        .filter(|media| media.port != 0)?;
    let remote = media.target()?;
    if !remote.is_unspecified() {
        return Some(Path {
            local: offer.media(index).target()?,
            remote,
        });
    }
    let named = instances(answer, index).pop()?;
    let is_alike = |own: &Instance| {
        (own.number, own.is_secondary, own.target.is_ipv6())
            == (named.number, named.is_secondary, named.target.is_ipv6())
    };
    // The answerer may know the realm by the name of one that is connected to it.
    let alike = instances(offer, index).into_iter().filter(is_alike);
    let own = alike.min_by_key(|own| !own.realm.eq_ignore_ascii_case(&named.realm))?;
    Some(Path {
        local: own.target,
        remote: named.target,
    })
}
