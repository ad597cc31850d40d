//! Result codes (MLP 5.4.1), each defined once.

use std::fmt;

use crate::call::Failure;

/// Any `resid`. A network's own codes pass through, so the set is open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code(pub u16);

macro_rules! codes {
    ($($number:literal $($name:ident)? $slogan:literal,)+) => {
        impl Code {
            $($(pub const $name: Self = Self($number);)?)+

            pub fn slogan(self) -> &'static str {
                match self.0 {
                    $($number => $slogan,)+
                    500..=599 => "VENDOR SPECIFIC ERROR",
                    _ => "UNSPECIFIED ERROR",
                }
            }
        }
    };
}

codes! {
    0 OK "OK",
    1 SYSTEM_FAILURE "SYSTEM FAILURE",
    2 UNSPECIFIED "UNSPECIFIED ERROR",
    3 UNAUTHORIZED "UNAUTHORIZED APPLICATION",
    4 UNKNOWN_SUBSCRIBER "UNKNOWN SUBSCRIBER",
    5 ABSENT_SUBSCRIBER "ABSENT SUBSCRIBER",
    6 POSITION_METHOD_FAILURE "POSITION METHOD FAILURE",
    7 TIMEOUT "TIMEOUT",
    101 CONGESTION "CONGESTION IN LOCATION SERVER",
    103 UNSUPPORTED_VERSION "UNSUPPORTED VERSION",
    104 TOO_MANY_ITEMS "TOO MANY POSITION ITEMS",
    105 FORMAT "FORMAT ERROR",
    106 SYNTAX "SYNTAX ERROR",
    107 ELEMENT_NOT_SUPPORTED "PROTOCOL ELEMENT NOT SUPPORTED",
    108 SERVICE_NOT_SUPPORTED "SERVICE NOT SUPPORTED",
    109 "PROTOCOL ELEMENT ATTRIBUTE NOT SUPPORTED",
    110 INVALID_VALUE "INVALID PROTOCOL ELEMENT VALUE",
    111 INVALID_ATTRIBUTE "INVALID PROTOCOL ELEMENT ATTRIBUTE VALUE",
    112 VALUE_NOT_SUPPORTED "PROTOCOL ELEMENT VALUE NOT SUPPORTED",
    113 ATTRIBUTE_NOT_SUPPORTED "PROTOCOL ELEMENT ATTRIBUTE VALUE NOT SUPPORTED",
    114 CANCELLED "CANCELLATION OF TRIGGERED LOCATION REQUEST",
    115 INVALID_MSID "INVALID MSID IN TLRSR",
    201 QOP_NOT_ATTAINABLE "QOP NOT ATTAINABLE",
    202 "POSITIONING NOT ALLOWED",
    203 "CONGESTION IN MOBILE NETWORK",
    204 "DISALLOWED BY LOCAL REGULATIONS",
    207 MISCONFIGURATION "MISCONFIGURATION OF LOCATION SERVER",
    604 SUBSCRIBER_NOT_VALID "SUBSCRIBER IN STANDARD LOCATION REPORT SERVICE NOT VALID",
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}", self.0, self.slogan())
    }
}

/// A result code with the `add_info` that names its cause.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{code}: {info}")]
pub struct Fault {
    pub code: Code,
    pub info: String,
}

impl Code {
    pub fn because(self, info: impl fmt::Display) -> Fault {
        Fault { code: self, info: info.to_string() }
    }
}

impl From<Failure> for Fault {
    fn from(failure: Failure) -> Self {
        let code = match failure {
            Failure::NoCall => Code::UNKNOWN_SUBSCRIBER,
            Failure::SeveralCalls => Code::UNSPECIFIED,
            Failure::Ended => Code::ABSENT_SUBSCRIBER,
            Failure::Cancelled => Code::CANCELLED,
            Failure::NoPosition | Failure::NoneInPeriod | Failure::NetworkUnusable(_) => {
                Code::POSITION_METHOD_FAILURE
            }
            Failure::TooOld { .. } | Failure::Inaccurate { .. } | Failure::NetworkLate => {
                Code::QOP_NOT_ATTAINABLE
            }
            Failure::NetworkRefused { code } => Code(code),
            Failure::CannotLocate => Code::MISCONFIGURATION,
            Failure::Unknowable => Code::SYSTEM_FAILURE,
            Failure::Congested => Code::CONGESTION,
        };
        code.because(failure)
    }
}
