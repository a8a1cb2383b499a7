//! Edits that say where media is to go.

use std::net::IpAddr;

use crate::media::{read_rtcp, word};
use crate::{Address, Level, Sdp, Target};

impl Sdp {
    /// Gives each media line its target; a line without one keeps its own. The session's `c=`
    /// changes where all the lines that rely on it agree, else a line gets a `c=` of its own.
    pub fn retarget(&mut self, targets: &[Option<Target>]) {
        let relies = |index: &usize| {
            self.find(Level::Media(*index), b'c').is_none() && self.media(*index).port != 0
        };
        let mut wishes = (0..self.media_count())
            .filter(relies)
            .map(|index| Some(targets.get(index).copied()??.media.ip()));
        let first = wishes.next().flatten();
        if let Some(shared) = first.filter(|_| wishes.all(|wish| wish == first)) {
            self.set_connection(Level::Session, shared);
        }
        for (index, target) in targets.iter().enumerate().take(self.media_count()) {
            let Some(target) = *target else { continue };
            let (level, address) = (Level::Media(index), target.media.ip());
            if !self.set_connection(level, address)
                && self.media(index).address().and_then(Address::ip) != Some(address)
            {
                let place = self.find(level, b'i').unwrap_or(0) + 1;
                self.insert(level, place, format_args!("c={}", Address::Ip(address)));
            }
            self.set_port(index, target.media.port());
            self.set_rtcp(index, target);
        }
    }

    /// Changes the `c=` lines at this level. False if there is none.
    pub fn set_connection(&mut self, level: Level, address: IpAddr) -> bool {
        let Some(place) = self.find(level, b'c') else {
            return false;
        };
        if self.connection(level) != Some(address) {
            self.replace(level, place, format_args!("c={}", Address::Ip(address)));
        }
        let mut count = 0;
        self.remove(level, |line| {
            count += usize::from(line.kind() == b'c');
            line.kind() == b'c' && count > 1
        });
        true
    }

    /// The address of the `c=` line at this very level.
    pub fn connection(&self, level: Level) -> Option<IpAddr> {
        let line = self.lines(level).find(|line| line.kind() == b'c')?;
        Address::read(&mut line.value().split_ascii_whitespace())
            .ok()?
            .ip()
    }

    /// Whether `o=` names IPv6. Absent without a well-formed `o=` line.
    pub fn origin_is_ipv6(&self) -> Option<bool> {
        let line = self
            .lines(Level::Session)
            .find(|line| line.kind() == b'o')?;
        let family = line.value().split_ascii_whitespace().nth_back(1)?;
        Some(family.eq_ignore_ascii_case("IP6"))
    }

    /// Changes the last three fields of `o=`; a user name may have blanks in it.
    pub fn set_origin(&mut self, address: IpAddr) {
        let mut lines = self.lines(Level::Session).enumerate();
        let found = lines
            .find(|(_, line)| line.kind() == b'o')
            .and_then(|(place, line)| {
                let start = (0..3).try_fold(line.0, |rest, _| {
                    Some(rest.trim_ascii_end().rsplit_once(' ')?.0)
                })?;
                Some((place, start.to_owned()))
            });
        drop(lines);
        if let Some((place, start)) = found {
            self.replace(
                Level::Session,
                place,
                format_args!("{start} {}", Address::Ip(address)),
            );
        }
    }

    pub fn set_port(&mut self, index: usize, port: u16) {
        let media = self.media(index);
        if media.port != port {
            let line = self.lines(media.level).next().map(|line| line.value());
            let (kind, rest) = word(line.unwrap_or_default());
            let text = format!("m={kind} {port} {}", word(rest).1);
            self.replace(media.level, 0, text);
        }
    }

    /// `a=rtcp` is added only where RTCP is not at the next port, and names an address only where
    /// it did before or has to.
    fn set_rtcp(&mut self, index: usize, target: Target) {
        let level = Level::Media(index);
        let lines = self.lines(level).enumerate();
        let old: Vec<_> = lines
            .filter_map(|(place, line)| Some((place, read_rtcp(line.named("rtcp")?).ok()?)))
            .collect();
        let (port, address) = (target.rtcp.port(), Address::Ip(target.rtcp.ip()));
        let is_elsewhere = target.rtcp.ip() != target.media.ip();
        let text = |with_address| match with_address {
            true => format!("a=rtcp:{port} {address}"),
            false => format!("a=rtcp:{port}"),
        };
        if old.is_empty() && target != Target::new(target.media) {
            self.push(level, text(is_elsewhere));
        }
        for (place, (old_port, old_address)) in old {
            if old_port != port || old_address.map_or(is_elsewhere, |old| old != address) {
                self.replace(level, place, text(is_elsewhere || old_address.is_some()));
            }
        }
    }

    fn find(&self, level: Level, kind: u8) -> Option<usize> {
        self.lines(level).position(|line| line.kind() == kind)
    }
}
