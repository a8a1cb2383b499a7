//! Whether a context, as a request would leave it, can be carried out.

use crate::context::{Context, Leg};
use crate::ia::{Component, Error, Family};
use crate::install::Resources;

impl Resources {
    pub fn validate(&self, context: &Context) -> Result<(), Error> {
        for (side, _, leg) in context.legs() {
            check_leg(leg)?;
            // Without NAPT a packet keeps an address, and so its family.
            if let (None, Some((_, opposite))) =
                (leg.local(), context.opposite(side, leg.stream.id))
            {
                one_family(
                    families(leg).chain(families(opposite)),
                    "a stream without NAPT cannot change",
                )?;
            }
        }
        let routes = self.routes(context);
        for (index, route) in routes.iter().enumerate() {
            if self.table.is_ours(route.link, route.destination.address) {
                let why = format!(
                    "{} is the gateway's own, so it cannot be reached without NAPT",
                    route.destination
                );
                return Err(Error::Invalid(why));
            }
            let is_twice = routes[..index]
                .iter()
                .any(|other| (other.link, other.destination) == (route.link, route.destination));
            if is_twice {
                return Err(Error::InUse(route.destination));
            }
        }
        Ok(())
    }

    /// No other context may have one of the new context's destinations.
    pub fn check_routes_are_free(&self, old: Option<&Context>, new: &Context) -> Result<(), Error> {
        let own = old.map(|old| self.routes(old)).unwrap_or_default();
        for route in self.routes(new) {
            let holder = self.table.routed(route.link, route.destination);
            if holder.is_some_and(|flow| own.iter().all(|own| own.flow != flow)) {
                return Err(Error::InUse(route.destination));
            }
        }
        Ok(())
    }
}

fn check_leg(leg: &Leg) -> Result<(), Error> {
    let stream = &leg.stream;
    one_family(
        families(leg),
        "the addresses of one side of a stream cannot differ in",
    )?;
    for flow in Component::BOTH
        .into_iter()
        .filter_map(|component| stream.flow(component))
    {
        let (first, last) = (flow.filter.first_port, flow.filter.last_port);
        if first > last {
            return Err(Error::Invalid(format!(
                "the source ports {first}-{last} are the wrong way round"
            )));
        }
    }
    if stream
        .source_address
        .is_some_and(|address| !bgf_dataplane::net::is_host(address))
    {
        return Err(Error::Invalid(
            "the explicit source address is not a host's".into(),
        ));
    }
    let needs_next_port = stream.rtcp.is_some() && !stream.rtcp_mux;
    if stream
        .source_port
        .is_some_and(|port| port == 0 || port == u16::MAX && needs_next_port)
    {
        return Err(Error::Invalid(
            "the explicit source port is 0, or leaves none for RTCP".into(),
        ));
    }
    Ok(())
}

fn families(leg: &Leg) -> impl Iterator<Item = Family> {
    let remotes = [
        leg.stream.media.remote,
        leg.stream.rtcp.and_then(|rtcp| rtcp.remote),
    ];
    let endpoints = remotes
        .into_iter()
        .flatten()
        .filter(|remote| !remote.is_wildcard())
        .chain(leg.local());
    endpoints
        .map(|endpoint| endpoint.family())
        .chain(leg.stream.source_address.map(Family::of))
}

fn one_family(mut families: impl Iterator<Item = Family>, rule: &str) -> Result<(), Error> {
    let first = families.next();
    match families.all(|family| Some(family) == first) {
        true => Ok(()),
        false => Err(Error::Invalid(format!(
            "IPv4 meets IPv6: {rule} address family"
        ))),
    }
}
