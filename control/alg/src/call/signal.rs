//! What the proxy says beside the SDP, and who may send in consequence.

use std::net::IpAddr;

use bgf_gateway::ia::RealmId;
use bgf_sdp::{Level, Media, Sdp, Target};
use serde::{Deserialize, Serialize};

use crate::error::{Error, quoted};
use crate::service::End;
use crate::settings::{Realm, Settings};

/// Of an offer or an answer. In both, `from_tag` is the offerer's.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Signal {
    pub from_tag: String,
    pub to_tag: Option<String>,
    pub via: Option<String>,
    pub label: Option<String>,
    /// The offerer's and the answerer's.
    pub realms: [Option<RealmId>; 2],
    /// The SIP message's source.
    pub received_from: Option<IpAddr>,
    /// Send to that source, whatever the SDP names.
    pub distrusts_sdp: bool,
    /// Stands in the new SDP in place of our own address.
    pub advertised: Option<IpAddr>,
    /// Towards the answerer.
    pub is_ipv6: Option<bool>,
    /// The whole octet; negative for no change.
    pub tos: Option<i64>,
    pub is_asymmetric: bool,
    pub is_strict: bool,
    pub hands_over: bool,
    pub replaces_origin: bool,
    pub replaces_session: bool,
    pub removes_ice: bool,
    pub removes_mux: bool,
    /// What the proxy wants the other side to get. We can only grant what is already so.
    pub protocol: Option<String>,
    pub unwanted_attributes: Vec<&'static str>,
    /// Of the SIP response that it came in.
    pub status: Option<u16>,
    pub selected_codec: Option<String>,
}

/// Whose packets count as one side's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sender {
    /// The signalled address and the signalling's source, the likelier first.
    pub addresses: [Option<IpAddr>; 2],
    pub latches: bool,
    pub is_strict: bool,
    pub hands_over: bool,
}

impl Signal {
    pub(super) fn read(&self, media: &Media, settings: &Settings) -> Result<End, Error> {
        End::read(
            media,
            self.received_from.filter(|_| self.distrusts_sdp),
            &settings.bandwidths,
        )
    }

    /// Refuses what would need us to end SRTP or change a profile.
    pub(super) fn check(&self, sdp: &Sdp) -> Result<(), Error> {
        for media in sdp
            .all_media()
            .filter(|media| media.port != 0 && media.is_rtp())
        {
            if let Some(wanted) = self
                .protocol
                .as_ref()
                .filter(|it| !it.eq_ignore_ascii_case(media.protocol))
            {
                let (from, to) = (quoted(media.protocol), quoted(wanted));
                return Err(Error::Unsupported(format!(
                    "changing the transport protocol from {from} to {to}"
                )));
            }
            let has = |name: &&&str| {
                media
                    .attribute(name)
                    .or(sdp.attributes(Level::Session, name).next())
                    .is_some()
            };
            if let Some(name) = self.unwanted_attributes.iter().find(has) {
                return Err(Error::Unsupported(format!(
                    "SRTP termination, to remove a={name},"
                )));
            }
        }
        Ok(())
    }

    /// The signalling's source, if media could come from there in place of `signalled`.
    fn other_source(&self, signalled: IpAddr) -> Option<IpAddr> {
        self.received_from.filter(|source| {
            *source != signalled && source.is_ipv6() == signalled.is_ipv6() && !source.is_loopback()
        })
    }

    pub(super) fn suggests_nat(&self, signalled: IpAddr, realm: &Realm) -> bool {
        let is_private = match signalled {
            // With RFC 6598's shared space, and the 192.0.0.0/29 of 464XLAT.
            IpAddr::V4(ip) => {
                ip.is_private()
                    || ip.is_link_local()
                    || ip.is_loopback()
                    || matches!(ip.octets(), [100, 64..128, ..] | [192, 0, 0, ..8])
            }
            IpAddr::V6(ip) => ip.is_unique_local() || ip.is_unicast_link_local(),
        };
        is_private
            && self.other_source(signalled).is_some()
            && !realm
                .addresses
                .iter()
                .any(|subnet| subnet.contains(&signalled))
    }

    /// A side that holds with the unspecified address may go on sending from where it was.
    pub(super) fn sender(&self, target: Target, realm: &Realm, earlier: Option<Sender>) -> Sender {
        let signalled = target.media.ip();
        let other = self.other_source(signalled);
        let is_reached = |address: IpAddr| realm.routes.iter().any(|it| it.contains(&address));
        let known = earlier
            .map(|sender| sender.addresses)
            .filter(|addresses| addresses[0].is_some_and(|it| it.is_ipv6() == target.is_ipv6()));
        // Nor does the same address without `received-from` undo what was known.
        let is_no_news = self.received_from.is_none()
            && known.is_some_and(|it| {
                it.contains(&Some(signalled))
                    || (!is_reached(signalled) && it[0].is_some_and(is_reached))
            });
        // Trying an address costs media, and a stranger's packet is enough to start a try.
        let reached = other.map(|other| [signalled, other].map(is_reached));
        Sender {
            addresses: match target.is_unspecified() || is_no_news {
                true => known.unwrap_or([other, None]),
                false if reached == Some([true, false]) => [Some(signalled), None],
                false if reached == Some([false, true]) => [other, None],
                false if self.suggests_nat(signalled, realm) => [other, Some(signalled)],
                false => [Some(signalled), other],
            },
            latches: !self.is_asymmetric,
            is_strict: self.is_strict,
            hands_over: self.hands_over && !self.is_asymmetric,
        }
    }
}
