//! All outgoing HTTP.

use std::time::Duration;

use reqwest::{header::CONTENT_TYPE, redirect::Policy};
use url::Url;

use crate::{
    mlp::Credentials,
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
        Self::Connection(causes.last().map(ToString::to_string).unwrap_or_default())
    }
}

pub struct Reply {
    pub status: u16,
    pub body: Decoded,
}

/// It follows no redirect and uses no proxy, so a message goes where it was addressed or nowhere.
#[derive(Clone)]
pub struct Client(reqwest::Client);

impl Client {
    pub fn new() -> Result<Self, Error> {
        // It fails only if a provider is installed already.
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let builder = reqwest::Client::builder()
            .redirect(Policy::none())
            .no_proxy()
            .connect_timeout(CONNECT_DEADLINE);
        Ok(Self(builder.user_agent(concat!("lrf/", env!("CARGO_PKG_VERSION"))).build()?))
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
        let mut response = request.send().await?;
        let mut bytes = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            if bytes.len() + chunk.len() > MAX_MESSAGE {
                return Err(Error::TooLarge);
            }
            bytes.extend_from_slice(&chunk);
        }
        let content_type =
            response.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
        Ok(Reply {
            status: response.status().as_u16(),
            body: xml::decode(&bytes, content_type.and_then(xml::charset)),
        })
    }
}
