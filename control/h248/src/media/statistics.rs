//! The Statistics descriptor. Octets count from the IP header up, as in TS 183 048 step 47.

use std::time::Duration;

use bgf_gateway::ia::{Dropped, FlowReport, Quality, Stream, StreamReport};

use crate::text::{Item, Token, Writer};

pub const STANDARD: [&str; 8] = [
    "nt/dur", "nt/os", "nt/or", "rtp/ps", "rtp/pr", "rtp/pl", "rtp/jit", "gm/dp",
];

/// Where nothing tells the clock rate that rtp/jit counts in.
const ASSUMED_CLOCK_RATE: u32 = 8000;

fn dropped(flow: &FlowReport) -> [u64; 4] {
    let Dropped {
        gate_closed,
        source_filtered,
        policed,
        undeliverable,
    } = flow.dropped;
    [gate_closed, source_filtered, policed, undeliverable]
}

/// The sums over `reports`. `with_own` adds what our package tells of a single stream.
pub fn write(reports: &[StreamReport], duration: Duration, with_own: bool, out: &mut Writer) {
    let sum = |count: fn(&StreamReport) -> u64| reports.iter().map(count).sum::<u64>();
    out.token(Token::Statistics).open();
    out.name("nt/dur").number(duration.as_millis() as u64);
    out.name("nt/os")
        .number(sum(|it| it.media.sent.octets + it.rtcp.sent.octets));
    out.name("nt/or")
        .number(sum(|it| it.media.received.octets + it.rtcp.received.octets));
    out.name("rtp/ps").number(sum(|it| it.media.sent.packets));
    out.name("rtp/pr")
        .number(sum(|it| it.media.received.packets));
    let lost = sum(|it| it.quality.map_or(0, |it| it.lost.max(0) as u64));
    let expected = sum(|it| it.quality.map_or(0, |it| it.expected));
    match lost {
        0 => out.name("rtp/pl").number(0),
        _ => out.name("rtp/pl").value("").show(format_args!(
            "{:.2}",
            100.0 * lost as f64 / expected.max(1) as f64
        )),
    };
    out.name("rtp/jit")
        .number(reports.iter().map(jitter_in_ticks).max().unwrap_or(0));
    out.name("gm/dp").number(sum(|it| {
        dropped(&it.media)
            .into_iter()
            .chain(dropped(&it.rtcp))
            .sum()
    }));
    if let ([report], true) = (reports, with_own) {
        write_own(report, out);
    }
    out.close();
}

fn jitter_in_ticks(report: &StreamReport) -> u64 {
    let rate = match report.stream.payload {
        bgf_gateway::ia::Payload::Rtp {
            clock_rate: Some(rate),
        } => rate.get(),
        _ => ASSUMED_CLOCK_RATE,
    };
    let jitter = report
        .quality
        .and_then(|quality| quality.jitter)
        .unwrap_or_default();
    (jitter.as_secs_f64() * f64::from(rate)).round() as u64
}

/// Each is left out while it has nothing to tell.
fn write_own(report: &StreamReport, out: &mut Writer) {
    for (name, flow) in [("bgf/media", &report.media), ("bgf/rtcp", &report.rtcp)] {
        if *flow != FlowReport::default() {
            out.name(name).value("\"");
            let passed = [
                flow.received.packets,
                flow.received.octets,
                flow.sent.packets,
                flow.sent.octets,
            ];
            for count in passed.into_iter().chain(dropped(flow)) {
                out.digits(count).more(" ");
            }
            match flow.latched {
                Some(source) => out.show(source).more("\""),
                None => out.more("-\""),
            };
        }
    }
    if let Some(Quality {
        ssrc,
        expected,
        lost,
        reordered,
        jitter,
    }) = report.quality
    {
        out.name("bgf/quality")
            .value("\"")
            .show(format_args!("{ssrc} {expected} {lost} {reordered} "));
        match jitter {
            Some(jitter) => out.digits(jitter.as_nanos()).more("\""),
            None => out.more("-\""),
        };
    }
}

/// What cannot be read stays 0. Without our package, RTCP's octets and all drops count as the media's.
pub fn read(descriptor: Option<Item>, stream: Stream) -> StreamReport {
    let (media, rtcp) = Default::default();
    let mut report = StreamReport {
        stream,
        duration: Duration::ZERO,
        media,
        rtcp,
        quality: None,
    };
    let (mut own_media, mut has_own) = (FlowReport::default(), false);
    for item in descriptor.into_iter().flat_map(Item::children) {
        let count = || item.number().unwrap_or(0);
        match item.key(&mut [0; 32]) {
            b"nt/dur" => report.duration = Duration::from_millis(count()),
            b"nt/os" => report.media.sent.octets = count(),
            b"nt/or" => report.media.received.octets = count(),
            b"rtp/ps" => report.media.sent.packets = count(),
            b"rtp/pr" => report.media.received.packets = count(),
            b"gm/dp" => report.media.dropped.source_filtered = count(),
            b"bgf/media" => (own_media, has_own) = (flow(item.value()), true),
            b"bgf/rtcp" => (report.rtcp, has_own) = (flow(item.value()), true),
            b"bgf/quality" => report.quality = quality(item.value()),
            _ => {}
        }
    }
    if has_own {
        report.media = own_media;
    }
    report
}

fn flow(text: &str) -> FlowReport {
    let mut words = text.split(' ');
    let mut flow = FlowReport::default();
    let FlowReport {
        received,
        sent,
        dropped,
        ..
    } = &mut flow;
    let Dropped {
        gate_closed,
        source_filtered,
        policed,
        undeliverable,
    } = dropped;
    let passed = [
        &mut received.packets,
        &mut received.octets,
        &mut sent.packets,
        &mut sent.octets,
    ];
    for count in passed
        .into_iter()
        .chain([gate_closed, source_filtered, policed, undeliverable])
    {
        *count = words.next().and_then(|word| word.parse().ok()).unwrap_or(0);
    }
    flow.latched = words.next().and_then(|word| word.parse().ok());
    flow
}

fn quality(text: &str) -> Option<Quality> {
    let mut words = text.split(' ');
    Some(Quality {
        ssrc: words.next()?.parse().ok()?,
        expected: words.next()?.parse().ok()?,
        lost: words.next()?.parse().ok()?,
        reordered: words.next()?.parse().ok()?,
        jitter: words.next()?.parse().ok().map(Duration::from_nanos),
    })
}
