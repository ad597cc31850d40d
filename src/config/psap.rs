//! A PSAP's settings, and where its pushes may go.

use chrono::TimeDelta;
use url::Url;

use super::Endpoint;
use crate::{call::Number, mlp::Form, named_enum::named_enum};

#[derive(Clone, Debug)]
pub struct Psap {
    /// For people.
    pub name: String,
    pub fall_back_to_last: bool,
    /// It may see any call whose ESRK and callback number it gives together.
    pub accepts_transfers: bool,
    /// What its trunks send when they have no number.
    pub placeholder_numbers: Vec<Number>,
    pub push: Option<Push>,
    /// The other places that a `pushaddr` may be at or under.
    pub(super) push_to: Vec<Endpoint>,
    pub(super) sip_uri: Option<String>,
    pub sip_contact: ContactForm,
    pub circle_first: bool,
    /// How long HELD's `emergencyDispatch` may take.
    pub dispatch_wait: Option<TimeDelta>,
}

#[derive(Clone, Debug)]
pub struct Push {
    pub endpoint: Endpoint,
    pub form: Form,
    pub refresh_every: Option<TimeDelta>,
}

named_enum! {
    /// What a PSAP's Contact carries.
    #[derive(Default)]
    pub enum ContactForm {
        #[default]
        Both = "both",
        Key = "key",
        Reference = "reference",
        Plain = "plain",
    }
}

impl Psap {
    /// How to reach an address, if it is allowed. With none, `push.url`.
    pub fn endpoint(&self, url: Option<&Url>) -> Option<Endpoint> {
        let usual = self.push.as_ref().map(|push| &push.endpoint);
        let Some(url) = url else { return usual.cloned() };
        let allowed =
            usual.into_iter().chain(&self.push_to).find(|allowed| is_under(url, &allowed.url))?;
        Some(Endpoint { url: url.clone(), ..allowed.clone() })
    }
}

/// The same scheme, host and port, and a path at or below the allowed one.
fn is_under(url: &Url, allowed: &Url) -> bool {
    let rest = url.path().strip_prefix(allowed.path().trim_end_matches('/'));
    // A server may undo an escaped slash, or drop a parameter, and so climb out of the path.
    let may_climb = |rest: &str| {
        ["%2f", "%5c", "..", "%2e"].iter().any(|part| rest.to_ascii_lowercase().contains(part))
    };
    url.origin() == allowed.origin()
        && url.scheme() == allowed.scheme()
        && url.username().is_empty()
        && url.password().is_none()
        && rest.is_some_and(|rest| (rest.is_empty() || rest.starts_with('/')) && !may_climb(rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pushaddr_is_allowed_only_at_or_below_a_listed_address() {
        let allowed = "https://cad.example/lrf".parse().unwrap();
        let is_allowed = |url: &str| is_under(&url.parse().unwrap(), &allowed);
        for url in ["https://cad.example/lrf", "https://CAD.example:443/lrf/seat/7?x=1"] {
            assert!(is_allowed(url), "{url}");
        }
        for url in [
            "http://cad.example/lrf",
            "https://cad.example:8443/lrf",
            "https://cad.example.test/lrf",
            "https://cad.example@other.example/lrf",
            "https://user@cad.example/lrf",
            "https://cad.example/lrfx",
            "https://cad.example/lrf/../admin",
            "https://cad.example/lrf/..%2Fadmin",
            "https://cad.example/lrf/..;/admin",
        ] {
            assert!(!is_allowed(url), "{url}");
        }
    }
}
