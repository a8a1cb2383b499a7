//! Requests as an AF builds them, with the values of TS 183 048 6.1.

use bgf_gateway::ia::Endpoint;
use bgf_spdf::{
    Direction, FlowStatus, FlowUsage, Flows, MediaComponent, MediaType, Reservation, Rule,
    SubComponent,
};

pub const PHONE: &str = "192.168.0.2:23942";
pub const FAR: &str = "10.0.0.2:1110";
pub const NOWHERE: &str = "0.0.0.0:0";

pub type Edit<T> = fn(&mut T);

pub fn at(endpoint: &str) -> Endpoint {
    endpoint.parse().unwrap()
}

/// RTCP's place beside `media`.
pub fn next(media: Endpoint) -> Endpoint {
    Endpoint::new(media.address, media.port + u16::from(media.port != 0))
}

pub fn list(elements: &[&str]) -> Option<Vec<Endpoint>> {
    Some(elements.iter().map(|element| at(element)).collect())
}

pub fn rules(texts: &[&str]) -> Vec<Rule> {
    texts.iter().map(|text| text.parse().unwrap()).collect()
}

pub fn flows(component: u32, numbers: &[u32]) -> Flows {
    let numbers = numbers.to_vec();
    Flows { component, numbers }
}

/// RTP at 96 kbit/s and RTCP at 8, each way.
pub fn audio(number: u32, phone: &str) -> MediaComponent {
    let flow = |number, to: Endpoint, usage, rate| SubComponent {
        number,
        rules: vec![
            Rule::udp(Direction::Out, (to.port != 0).then_some(to)),
            Rule::udp(Direction::In, None),
        ],
        status: None,
        usage: Some(usage),
        uplink: Some(rate),
        downlink: Some(rate),
    };
    MediaComponent {
        number,
        flows: vec![
            flow(1, at(phone), FlowUsage::NoInformation, 96_000),
            flow(2, next(at(phone)), FlowUsage::Rtcp, 8_000),
        ],
        media_type: Some(MediaType::Audio),
        ..MediaComponent::default()
    }
}

/// A component for each pair of access and core addresses, with a pair in the list for each flow.
pub fn call_of(ends: &[(&str, &str)], status: FlowStatus) -> Reservation {
    let component = |(number, (phone, _)): (u32, &(&str, &str))| MediaComponent {
        status: Some(status),
        ..audio(number, phone)
    };
    let pairs = ends.iter().map(|&(phone, far)| (at(phone), at(far)));
    Reservation {
        components: (1..).zip(ends).map(component).collect(),
        bindings: Some(pairs.flat_map(|(a, c)| [a, c, next(a), next(c)]).collect()),
        ..Reservation::default()
    }
}

pub fn offer() -> Reservation {
    call_of(&[(PHONE, NOWHERE)], FlowStatus::Disabled)
}

pub fn call() -> Reservation {
    call_between(PHONE, FAR)
}

pub fn call_between(phone: &str, far: &str) -> Reservation {
    call_of(&[(phone, far)], FlowStatus::Enabled)
}

pub fn two_streams() -> Reservation {
    let ends = [(PHONE, FAR), ("192.168.0.2:30000", "10.0.0.2:3000")];
    call_of(&ends, FlowStatus::Enabled)
}

pub fn with(mut request: Reservation, change: impl FnOnce(&mut Reservation)) -> Reservation {
    change(&mut request);
    request
}

/// A modification that says of one component only what `change` does.
pub fn only(number: u32, change: impl FnOnce(&mut MediaComponent)) -> Reservation {
    let mut component = MediaComponent {
        number,
        ..MediaComponent::default()
    };
    change(&mut component);
    with(Reservation::default(), |request| {
        request.components.push(component)
    })
}

/// Likewise for one flow of the first component.
pub fn only_flow(number: u32, change: impl FnOnce(&mut SubComponent)) -> Reservation {
    let mut flow = SubComponent {
        number,
        ..SubComponent::default()
    };
    change(&mut flow);
    only(1, |component| component.flows.push(flow))
}

pub fn at_rate(mut request: Reservation, rate: u32) -> Reservation {
    let media = &mut request.components[0].flows[0];
    (media.uplink, media.downlink) = (Some(rate), Some(rate));
    request
}
