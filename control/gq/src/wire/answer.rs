//! Answers and their result codes (TS 183 017 7.1.2, 7.1.6 and 7.2).

use bgf_diameter::codec::vendor::{ETSI, TGPP};
use bgf_diameter::codec::{Fault, Message, Name, Status, Writer};
use bgf_spdf::{Cause, Grant, Lifetime};

use super::address::{read_bindings, write_bindings};
use super::request::FOREVER;

macro_rules! results {
    ($($cause:ident => $status:expr,)*) => {
        pub fn status_of(cause: Cause) -> Status {
            match cause { $(Cause::$cause => $status,)* }
        }

        pub fn cause_of(status: Status) -> Option<Cause> {
            [$(Cause::$cause,)*].into_iter().find(|cause| status_of(*cause) == status)
        }
    };
}

results! {
    UnableToDeliver => Status::UNABLE_TO_DELIVER,
    TooBusy => Status::TOO_BUSY,
    UnknownSession => Status::UNKNOWN_SESSION_ID,
    AuthorizationRejected => Status::AUTHORIZATION_REJECTED,
    InvalidServiceInformation => Status { vendor: TGPP, code: 5061 },
    FilterRestrictions => Status { vendor: TGPP, code: 5062 },
    InsufficientResources => Status { vendor: ETSI, code: 4041 },
    CommitFailure => Status { vendor: ETSI, code: 4043 },
    RefreshFailure => Status { vendor: ETSI, code: 4044 },
    QosProfileFailure => Status { vendor: ETSI, code: 4045 },
    AccessProfileFailure => Status { vendor: ETSI, code: 4046 },
    PriorityNotGranted => Status { vendor: ETSI, code: 4047 },
    BindingFailure => Status { vendor: ETSI, code: 5021 },
    ModificationFailure => Status { vendor: ETSI, code: 5041 },
}

pub fn write_grant(out: &mut Writer<'_>, grant: &Grant) {
    if let Some(bindings) = &grant.bindings {
        write_bindings(out, &bindings.input, Some(&bindings.output));
    }
    if let Some(lifetime) = grant.lifetime {
        out.u32(Name::AuthorizationLifetime, lifetime.seconds);
        out.u32(Name::AuthGracePeriod, lifetime.grace_seconds);
    }
}

/// What an answer grants, or why it refuses. AVPs that we do not know are passed over, since an
/// answer cannot be refused.
pub fn read_grant(answer: &Message<'_>) -> Result<Grant, Fault> {
    answer.outcome()?;
    let (mut bindings, mut seconds, mut grace_seconds) = (None, FOREVER, 0);
    for avp in answer.avps() {
        let avp = avp?;
        match avp.name {
            Some(Name::BindingInformation) => bindings = Some(read_bindings(&avp)?),
            Some(Name::AuthorizationLifetime) => seconds = avp.u32()?,
            Some(Name::AuthGracePeriod) => grace_seconds = avp.u32()?,
            _ => {}
        }
    }
    let lifetime = (seconds != FOREVER).then_some(Lifetime {
        seconds,
        grace_seconds,
    });
    Ok(Grant {
        bindings,
        lifetime,
        ..Grant::default()
    })
}
