//! Requests, and what can be asserted of their replies.

use std::{
    io::Write,
    process::{Command, Stdio},
    sync::LazyLock,
    time::Duration,
};

use reqwest::{blocking::RequestBuilder, header::HeaderMap};

use super::Fix;

pub fn client_builder() -> reqwest::blocking::ClientBuilder {
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    reqwest::blocking::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none())
}

/// It ignores `Keep-Alive`, so it must drop an idle connection well before the gateway does.
pub static CLIENT: LazyLock<reqwest::blocking::Client> =
    LazyLock::new(|| client_builder().pool_idle_timeout(Duration::from_secs(5)).build().unwrap());

/// A message from the gateway.
#[derive(Clone, Debug, Default)]
pub struct Message {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
}

pub fn try_send(request: RequestBuilder) -> reqwest::Result<Message> {
    let response = request.send()?;
    Ok(Message {
        status: response.status().as_u16(),
        headers: response.headers().clone(),
        body: response.text()?,
    })
}

pub fn send(request: RequestBuilder) -> Message {
    try_send(request).unwrap()
}

impl Message {
    /// The text of each element of this name.
    pub fn texts(&self, name: &str) -> Vec<&str> {
        let starts = self.body.match_indices('<').map(|(at, _)| &self.body[at + 1..]);
        let tags = starts.filter_map(|rest| {
            rest.strip_prefix(name).filter(|rest| rest.starts_with([' ', '>', '/']))
        });
        tags.map(|rest| rest.split(['>', '<']).nth(1).unwrap()).collect()
    }

    #[track_caller]
    pub fn text(&self, name: &str) -> &str {
        self.texts(name).first().unwrap_or_else(|| panic!("no <{name}> in {}", self.body))
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }

    /// Checks an MLP message against the DTD of the version that it states.
    #[track_caller]
    pub fn valid(self) -> Self {
        let Some((_, version)) = self.body.split_once(" ver=\"") else {
            assert_eq!(self.body, "");
            return self;
        };
        let dtd = format!("{}/dtd/mlp-{}.dtd", env!("CARGO_MANIFEST_DIR"), &version[..3]);
        self.passes_xmllint(&["--dtdvalid", &dtd])
    }

    #[track_caller]
    pub fn passes_xmllint(self, options: &[&str]) -> Self {
        let mut xmllint = Command::new("xmllint");
        let mut xmllint = xmllint
            .args(["--nonet", "--noout"])
            .args(options)
            .arg("-")
            .stdin(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        xmllint.stdin.take().unwrap().write_all(self.body.as_bytes()).unwrap();
        let output = xmllint.wait_with_output().unwrap();
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{} in {}",
            String::from_utf8_lossy(&output.stderr),
            self.body
        );
        self
    }

    #[track_caller]
    pub fn gives(self, fix: &Fix) -> Self {
        assert_eq!(
            (self.text("X"), self.text("time")),
            (fix.latitude.as_str(), fix.time.as_str()),
            "{}",
            self.body
        );
        self
    }

    #[track_caller]
    pub fn fails(self, code: u16) -> Self {
        self.refused(200, code)
    }

    #[track_caller]
    pub fn refused(self, status: u16, code: u16) -> Self {
        assert!(
            self.status == status
                && self.body.contains(&format!("resid=\"{code}\""))
                && !self.body.contains("<pd>"),
            "{self:?}"
        );
        assert_ne!(self.text("add_info"), "");
        self
    }
}
