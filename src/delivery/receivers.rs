//! Where a PSAP's pushes may go, and with which credentials.

use url::Url;

use super::cipher::Cipher;
use crate::{
    config::{Config, Endpoint},
    ledger::SigningKey,
    mlp::{Code, Credentials, Fault, PushAddress},
    store::Receiver,
};

const MAX_ADDRESS: usize = 1024;

pub struct Receivers(Cipher);

impl Receivers {
    pub fn new(key: &SigningKey) -> anyhow::Result<Self> {
        Cipher::new(key).map(Self)
    }

    /// Checks a request's `pushaddr` against what the operator has allowed.
    pub fn check(
        &self,
        config: &Config,
        psap: &str,
        address: &PushAddress,
    ) -> Result<Receiver, Fault> {
        let refused = |cause: &str| Code::VALUE_NOT_SUPPORTED.because(cause);
        let texts = address.credentials.iter().flat_map(|login| [&login.id, &login.password]);
        if texts.chain(&address.url).any(|text| text.len() > MAX_ADDRESS) {
            return Err(refused("a part of pushaddr is longer than 1024 bytes"));
        }
        let url = address
            .url
            .as_deref()
            .map(Url::parse)
            .transpose()
            .map_err(|_| refused("the url of pushaddr is not a URL"))?;
        let settings = config.psaps.get(psap);
        let Some(endpoint) = settings.and_then(|settings| settings.endpoint(url.as_ref())) else {
            return Err(refused(match url {
                Some(_) => "pushaddr is outside this PSAP's push.url and push_to",
                None => "the request has no pushaddr, and this PSAP has no push.url",
            }));
        };
        let is_usual = settings
            .and_then(|settings| settings.endpoint(None))
            .is_some_and(|usual| usual.url == endpoint.url);
        let login = address.credentials.as_ref().map(|Credentials { id, password }| {
            let sealed = self.0.seal(password).ok_or_else(|| {
                Code::SYSTEM_FAILURE.because("the pwd of pushaddr could not be encrypted")
            })?;
            Ok::<_, Fault>((id.clone(), sealed))
        });
        Ok(Receiver {
            psap: psap.into(),
            url: (!is_usual).then(|| endpoint.url.into()),
            login: login.transpose()?,
        })
    }

    /// `None` if the configuration no longer allows it.
    pub(super) fn endpoint(
        &self,
        config: &Config,
        Receiver { psap, url, login }: &Receiver,
    ) -> Option<Endpoint> {
        let url = url.as_deref().map(Url::parse).transpose().ok()?;
        let mut endpoint = config.psaps.get(psap)?.endpoint(url.as_ref())?;
        // Under a new signing key the password cannot be read, and the configured one is the best there is.
        if let Some((id, password)) =
            login.as_ref().and_then(|(id, sealed)| Some((id, self.0.open(sealed)?)))
        {
            endpoint.credentials = Credentials { id: id.clone(), password };
        }
        Some(endpoint)
    }
}
