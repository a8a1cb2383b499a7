//! The AVPs that this product knows.

pub mod vendor {
    pub const IETF: u32 = 0;
    pub const TGPP: u32 = 10415;
    pub const ITU_T: u32 = 11502;
    pub const ETSI: u32 = 13019;
}

use vendor::{ETSI, IETF, TGPP};

pub(super) struct Definition {
    pub code: u32,
    pub vendor: u32,
    /// Whether we send it with the M bit. Either is accepted.
    pub mandatory: bool,
    /// The shortest valid payload.
    pub min_len: usize,
    pub text: &'static str,
}

const M: bool = true;
const NO_M: bool = false;

macro_rules! dictionary {
    ($($name:ident $text:literal $vendor:ident $code:literal $mandatory:ident $min_len:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Name { $($name,)* }

        impl Name {
            pub(super) const ALL: &[Name] = &[$(Name::$name,)*];

            #[inline]
            pub(super) fn of(vendor: u32, code: u32) -> Option<Self> {
                match (vendor, code) {
                    $(($vendor, $code) => Some(Self::$name),)*
                    _ => None,
                }
            }

            #[inline]
            pub(super) const fn definition(self) -> &'static Definition {
                const TABLE: &[Definition] = &[$(Definition {
                    code: $code,
                    vendor: $vendor,
                    mandatory: $mandatory,
                    min_len: $min_len,
                    text: $text,
                },)*];
                &TABLE[self as usize]
            }
        }
    };
}

dictionary! {
    // RFC 6733 4.5
    UserName "User-Name" IETF 1 M 0,
    Class "Class" IETF 25 M 0,
    SessionTimeout "Session-Timeout" IETF 27 M 4,
    ProxyState "Proxy-State" IETF 33 M 0,
    EventTimestamp "Event-Timestamp" IETF 55 M 4,
    HostIpAddress "Host-IP-Address" IETF 257 M 6,
    AuthApplicationId "Auth-Application-Id" IETF 258 M 4,
    AcctApplicationId "Acct-Application-Id" IETF 259 M 4,
    VendorSpecificApplicationId "Vendor-Specific-Application-Id" IETF 260 M 0,
    SessionId "Session-Id" IETF 263 M 0,
    OriginHost "Origin-Host" IETF 264 M 0,
    SupportedVendorId "Supported-Vendor-Id" IETF 265 M 4,
    VendorId "Vendor-Id" IETF 266 M 4,
    FirmwareRevision "Firmware-Revision" IETF 267 NO_M 4,
    ResultCode "Result-Code" IETF 268 M 4,
    ProductName "Product-Name" IETF 269 NO_M 0,
    DisconnectCause "Disconnect-Cause" IETF 273 M 4,
    AuthRequestType "Auth-Request-Type" IETF 274 M 4,
    AuthGracePeriod "Auth-Grace-Period" IETF 276 M 4,
    AuthSessionState "Auth-Session-State" IETF 277 M 4,
    OriginStateId "Origin-State-Id" IETF 278 M 4,
    FailedAvp "Failed-AVP" IETF 279 M 0,
    ProxyHost "Proxy-Host" IETF 280 M 0,
    ErrorMessage "Error-Message" IETF 281 NO_M 0,
    RouteRecord "Route-Record" IETF 282 M 0,
    DestinationRealm "Destination-Realm" IETF 283 M 0,
    ProxyInfo "Proxy-Info" IETF 284 M 0,
    ReAuthRequestType "Re-Auth-Request-Type" IETF 285 M 4,
    AuthorizationLifetime "Authorization-Lifetime" IETF 291 M 4,
    DestinationHost "Destination-Host" IETF 293 M 0,
    ErrorReportingHost "Error-Reporting-Host" IETF 294 NO_M 0,
    TerminationCause "Termination-Cause" IETF 295 M 4,
    OriginRealm "Origin-Realm" IETF 296 M 0,
    ExperimentalResult "Experimental-Result" IETF 297 M 0,
    ExperimentalResultCode "Experimental-Result-Code" IETF 298 M 4,
    InbandSecurityId "Inband-Security-Id" IETF 299 M 4,
    // TS 183 017 tables 7.3.1 and 7.3.2
    GloballyUniqueAddress "Globally-Unique-Address" ETSI 300 NO_M 0,
    AddressRealm "Address-Realm" ETSI 301 NO_M 0,
    TransportClass "Transport-Class" ETSI 311 NO_M 4,
    BindingInformation "Binding-Information" ETSI 450 NO_M 0,
    BindingInputList "Binding-Input-List" ETSI 451 NO_M 0,
    BindingOutputList "Binding-Output-List" ETSI 452 NO_M 0,
    V6TransportAddress "V6-Transport-Address" ETSI 453 NO_M 0,
    V4TransportAddress "V4-Transport-Address" ETSI 454 NO_M 0,
    PortNumber "Port-Number" ETSI 455 NO_M 4,
    ReservationClass "Reservation-Class" ETSI 456 NO_M 4,
    LatchingIndication "Latching-Indication" ETSI 457 NO_M 4,
    ReservationPriority "Reservation-Priority" ETSI 458 NO_M 4,
    ServiceClass "Service-Class" ETSI 459 NO_M 0,
    // TS 183 017 table 7.3.3
    AbortCause "Abort-Cause" TGPP 500 M 4,
    AfApplicationIdentifier "AF-Application-Identifier" TGPP 504 M 0,
    AfChargingIdentifier "AF-Charging-Identifier" TGPP 505 M 0,
    FlowDescription "Flow-Description" TGPP 507 M 0,
    FlowGrouping "Flow-Grouping" TGPP 508 M 0,
    FlowNumber "Flow-Number" TGPP 509 M 4,
    Flows "Flows" TGPP 510 M 0,
    FlowStatus "Flow-Status" TGPP 511 M 4,
    FlowUsage "Flow-Usage" TGPP 512 M 4,
    SpecificAction "Specific-Action" TGPP 513 M 4,
    MaxRequestedBandwidthDl "Max-Requested-Bandwidth-DL" TGPP 515 M 4,
    MaxRequestedBandwidthUl "Max-Requested-Bandwidth-UL" TGPP 516 M 4,
    MediaComponentDescription "Media-Component-Description" TGPP 517 M 0,
    MediaComponentNumber "Media-Component-Number" TGPP 518 M 4,
    MediaSubComponent "Media-Sub-Component" TGPP 519 M 0,
    MediaType "Media-Type" TGPP 520 M 4,
    RrBandwidth "RR-Bandwidth" TGPP 521 M 4,
    RsBandwidth "RS-Bandwidth" TGPP 522 M 4,
    SipForkingIndication "SIP-Forking-Indication" TGPP 523 M 4,
    // TS 183 017 table 7.3.4
    FramedIpAddress "Framed-IP-Address" IETF 8 NO_M 4,
    FramedIpv6Prefix "Framed-IPv6-Prefix" IETF 97 NO_M 2,
}

/// TS 183 017 7.3: the other AVPs of RFC 4005 and TS 29.209 are ignored, M bit or not.
pub(super) fn is_ignored(vendor: u32, code: u32) -> bool {
    match vendor {
        IETF => matches!(
            code,
            2 | 4..=7 | 9..=16 | 18..=20 | 22..=24 | 28 | 30..=32 | 34..=39 | 41 | 45 | 46
                | 49..=51 | 60..=72 | 75..=78 | 81..=83 | 86..=88 | 90 | 91 | 94..=100
                | 363..=366 | 400..=408
        ),
        TGPP => matches!(code, 501..=503 | 506),
        _ => false,
    }
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.definition().text)
    }
}
