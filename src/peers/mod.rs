//! All outgoing HTTP.

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::Mutex,
    time::Duration,
};

use reqwest::{
    header::{CACHE_CONTROL, CONTENT_TYPE},
    redirect::Policy,
};
use url::Url;

use crate::{
    config::{ClientTls, Endpoint, in_plain_words},
    lost,
    mlp::Credentials,
    task::lock,
    telemetry,
    xml::{self, Decoded},
};

/// The largest message in either direction, in bytes.
pub const MAX_MESSAGE: usize = 1 << 20;
pub const XML: &str = "text/xml; charset=utf-8";
const CONNECT_DEADLINE: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("no answer in time")]
    Late,
    #[error("the answer is larger than 1 MiB")]
    TooLarge,
    #[error("the connection failed: {0}")]
    Connection(String),
}

impl From<reqwest::Error> for Error {
    fn from(error: reqwest::Error) -> Self {
        if error.is_timeout() && !error.is_connect() {
            return Self::Late;
        }
        // The outer errors only repeat the URL. The innermost names the cause.
        let causes =
            std::iter::successors(Some(&error as &dyn std::error::Error), |cause| cause.source());
        Self::Connection(causes.last().map(in_plain_words).unwrap_or_default())
    }
}

pub struct Reply {
    pub status: u16,
    pub body: Decoded,
}

/// One client for each set of certificates, so that connections outlive a reload that leaves those alone.
#[derive(Default)]
pub struct Clients(Mutex<HashMap<[u8; 32], Client>>);

impl Clients {
    /// Posts to a peer. Its credentials also go by HTTP Basic, which some take instead of MLP's header.
    pub async fn post(
        &self,
        endpoint: &Endpoint,
        message: String,
        deadline: Duration,
    ) -> Result<Reply, Error> {
        let basic =
            Some(&endpoint.credentials).filter(|credentials| !credentials.password.is_empty());
        self.with(&endpoint.tls)?.post(&endpoint.url, message, basic, deadline).await
    }

    /// Asks a LoST server, past any cache on the way (RFC 5222, 14).
    pub async fn ask_lost(
        &self,
        (url, tls): (&Url, &ClientTls),
        message: String,
        deadline: Duration,
    ) -> Result<Reply, Error> {
        let request = self
            .with(tls)?
            .0
            .post(url.clone())
            .header(CONTENT_TYPE, lost::MEDIA_TYPE)
            .header(CACHE_CONTROL, "no-cache");
        send(request.body(message).timeout(deadline)).await
    }

    fn with(&self, tls: &ClientTls) -> Result<Client, Error> {
        let mut clients = lock(&self.0);
        Ok(match clients.entry(tls.fingerprint.0) {
            Entry::Occupied(known) => known.get().clone(),
            Entry::Vacant(new) => new.insert(Client::new(tls)?).clone(),
        })
    }
}

/// It follows no redirect and uses no proxy, so a message goes where it was addressed or nowhere.
#[derive(Clone)]
pub struct Client(reqwest::Client);

impl Client {
    pub fn new(tls: &ClientTls) -> Result<Self, Error> {
        let builder = reqwest::Client::builder()
            .redirect(Policy::none())
            .no_proxy()
            .connect_timeout(CONNECT_DEADLINE);
        let builder = builder
            .tls_backend_preconfigured(rustls::ClientConfig::clone(&tls.config))
            .http1_title_case_headers();
        Ok(Self(builder.user_agent(concat!("lrf/", env!("CARGO_PKG_VERSION"))).build()?))
    }

    /// A client that trusts the system's authorities and has no certificate.
    pub fn plain() -> Result<Self, Error> {
        Self::new(&ClientTls::load(None, None, None).map_err(Error::Connection)?)
    }

    /// Posts an XML message. `basic` also sends credentials by HTTP Basic.
    pub async fn post(
        &self,
        url: &Url,
        message: impl Into<reqwest::Body>,
        basic: Option<&Credentials>,
        deadline: Duration,
    ) -> Result<Reply, Error> {
        let mut request =
            self.0.post(url.clone()).header(CONTENT_TYPE, XML).body(message).timeout(deadline);
        if let Some(Credentials { id, password }) = basic {
            request = request.basic_auth(id, Some(password));
        }
        send(request).await
    }
}

async fn send(mut request: reqwest::RequestBuilder) -> Result<Reply, Error> {
    if let Some(traceparent) = telemetry::traceparent() {
        request = request.header("traceparent", traceparent);
    }
    let mut response = request.send().await?;
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if bytes.len() + chunk.len() > MAX_MESSAGE {
            return Err(Error::TooLarge);
        }
        bytes.extend_from_slice(&chunk);
    }
    let content_type = response.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    Ok(Reply {
        status: response.status().as_u16(),
        body: xml::decode(&bytes, content_type.and_then(xml::charset)),
    })
}
