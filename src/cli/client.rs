//! `lrf locate` and `lrf send`: the gateway's own client.

use std::{
    io::Read,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    path::{Path, PathBuf},
    process::ExitCode,
    sync::{Arc, OnceLock},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail};
use chrono::TimeDelta;
use clap::{ArgGroup, Args};
use url::Url;

use super::{
    configuration,
    output::{answer_lines, complain, say},
};
use crate::{
    call::{
        Accuracy, AskedKey, Failure, Horizontal, IdKind, Identity, LocType, Quality, Target, Wanted,
    },
    clock,
    config::{ClientTls, Config, Role, Verifier},
    mlp::{
        self, Asked, Credentials, Version,
        read::{Envelope, Warnings},
    },
    peers::{Client, Reply},
    xml,
};

/// A little more than the longest that the gateway lets a query wait.
const DEADLINE: Duration = Duration::from_secs(310);

#[derive(Args)]
struct Connection {
    /// The gateway's MLP address [default: listen.mlp of the configuration]
    #[arg(long)]
    url: Option<Url>,
    /// The peer to speak as. Its password comes from LRF_PASSWORD or the configuration [default: the key's PSAP, or else the first by id whose role fits]
    #[arg(long = "as", visible_alias = "psap", value_name = "ID")]
    peer: Option<String>,
    /// The CA certificate that an https gateway's is signed by [default: the system's]
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// A client certificate
    #[arg(long, value_name = "FILE", requires = "key")]
    cert: Option<PathBuf>,
    /// The client certificate's private key
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// Print the answer as it came
    #[arg(long)]
    xml: bool,
    #[arg(skip)]
    config: OnceLock<Arc<Config>>,
}

#[derive(Args)]
#[command(group(ArgGroup::new("target").required(true).multiple(true)))]
pub struct Locate {
    /// The routing key, with LOCAL: in front for a local one
    #[arg(long, group = "target")]
    esrk: Option<String>,
    #[arg(long, group = "target")]
    esrd: Option<String>,
    /// The caller's phone number
    #[arg(long, group = "target", visible_alias = "msid")]
    msisdn: Option<String>,
    #[arg(long, group = "target")]
    imsi: Option<String>,
    #[arg(long, group = "target")]
    imei: Option<String>,
    /// INITIAL, LAST, CURRENT, CURRENT_OR_LAST or LAST_OR_CURRENT
    #[arg(long = "type", value_name = "TYPE", default_value = "CURRENT_OR_LAST", value_parser = loc_type)]
    loc_type: LocType,
    /// Accept a position up to this old
    #[arg(long, value_name = "SECONDS")]
    max_age: Option<u32>,
    /// The horizontal accuracy wanted
    #[arg(long, value_name = "METRES")]
    accuracy: Option<u32>,
    /// How long the gateway may wait for the network
    #[arg(long, value_name = "SECONDS")]
    timeout: Option<u32>,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Args)]
pub struct Send {
    /// The message, or - for standard input. Without credentials of its own, it is sent with a peer's
    file: PathBuf,
    #[command(flatten)]
    connection: Connection,
}

fn loc_type(text: &str) -> Result<LocType, String> {
    LocType::parse(&text.replace('-', "_"))
        .ok_or_else(|| format!("choose one of {}", LocType::choices()))
}

impl Locate {
    pub async fn run(self, file: Option<&Path>) -> Result<ExitCode> {
        let identities =
            [(IdKind::Msisdn, self.msisdn), (IdKind::Imsi, self.imsi), (IdKind::Imei, self.imei)];
        let target = Target {
            identities: identities
                .into_iter()
                .filter_map(|(kind, value)| Some(Identity::new(kind, value?)))
                .collect(),
            esrk: self.esrk.as_deref().map(AskedKey::from_text),
            esrd: self.esrd.as_deref().map(AskedKey::from_text),
        };
        let seconds = |value: Option<u32>| value.map(|seconds| TimeDelta::seconds(seconds.into()));
        let horizontal = self
            .accuracy
            .map(|metres| Accuracy { within: Horizontal::Metres(metres.into()), class: None });
        let quality = Quality {
            max_age: seconds(self.max_age),
            timer: seconds(self.timeout),
            horizontal,
            ..Quality::default()
        };
        let sender = self.connection.credentials(
            file,
            Role::Psap,
            target.esrk.as_ref().or(target.esrd.as_ref()),
        )?;
        let message = mlp::write::location_request(
            &Asked { target, ..Asked::default() },
            &Wanted { loc_type: self.loc_type, quality },
            Version::default(),
            &sender,
        );
        let (status, found_no_call) = self.connection.post(file, message.into(), None).await?;
        if found_no_call && self.connection.peer.is_none() {
            complain(&format!(
                "Asked as {}, which finds only the calls that it may see. --as names another PSAP.",
                sender.id
            ));
        }
        Ok(status)
    }
}

impl Send {
    pub async fn run(self, file: Option<&Path>) -> Result<ExitCode> {
        let mut bytes = Vec::new();
        let read = match self.file.to_str() {
            Some("-") => std::io::stdin().read_to_end(&mut bytes),
            _ => std::fs::File::open(&self.file).and_then(|mut file| file.read_to_end(&mut bytes)),
        };
        read.with_context(|| format!("{} cannot be read", self.file.display()))?;
        // A message that cannot be read is sent all the same, for the gateway to say why.
        let root = xml::parse(&xml::decode(&bytes, None).text).ok();
        let envelope =
            root.as_ref().and_then(|root| Envelope::open(root, &mut Warnings::default()).ok());
        let basic = match envelope {
            Some(envelope)
                if envelope.credentials().is_none() || self.connection.peer.is_some() =>
            {
                let is_report = envelope.body.name.to_ascii_lowercase().ends_with("rep");
                Some(self.connection.credentials(
                    file,
                    if is_report { Role::Network } else { Role::Psap },
                    None,
                )?)
            }
            _ => None,
        };
        Ok(self.connection.post(file, bytes, basic.as_ref()).await?.0)
    }
}

impl Connection {
    /// It is read once, and only if it is needed.
    fn config(&self, file: Option<&Path>) -> Result<&Config> {
        let config = self.config.get().cloned().map_or_else(|| configuration::load(file), Ok)?;
        Ok(self.config.get_or_init(|| config))
    }

    /// The named peer's credentials, or else those of the key's PSAP, or of the first in `role`.
    fn credentials(
        &self,
        file: Option<&Path>,
        role: Role,
        key: Option<&AskedKey>,
    ) -> Result<Credentials> {
        let password = std::env::var("LRF_PASSWORD")
            .ok()
            .or_else(|| self.cert.as_ref().map(|_| String::new()));
        if let (Some(id), Some(password)) = (&self.peer, &password) {
            return Ok(Credentials { id: id.clone(), password: password.clone() });
        }
        let config = self.config(file)?;
        let owner =
            key.and_then(|key| config.jurisdiction.owner_of(&key.typed(Default::default())));
        let peer = match self.peer.as_deref().or(owner) {
            Some(id) => config
                .peers
                .get(id)
                .with_context(|| format!("the configuration has no peer '{id}'"))?,
            None => config
                .peers
                .values()
                .find(|peer| peer.role == role)
                .with_context(|| format!("the configuration has no {role}"))?,
        };
        match (password, peer.verifiers.last()) {
            (Some(password), _) => Ok(Credentials { id: peer.id.clone(), password }),
            (None, None) => Ok(Credentials { id: peer.id.clone(), password: String::new() }),
            (None, Some(Verifier::Plain(secret))) => {
                Ok(Credentials { id: peer.id.clone(), password: secret.expose().into() })
            }
            (None, _) => bail!(
                "the configuration does not hold the password of '{}'; set LRF_PASSWORD",
                peer.id
            ),
        }
    }

    /// Prints the reply. Returns the exit status, and whether a target led to no call.
    async fn post(
        &self,
        file: Option<&Path>,
        message: Vec<u8>,
        basic: Option<&Credentials>,
    ) -> Result<(ExitCode, bool)> {
        let url = match &self.url {
            Some(url) => url.clone(),
            None => local_url(self.config(file)?.listen.mlp)?,
        };
        let reply = Client::new(
            &ClientTls::load(self.ca.clone(), self.cert.clone(), self.key.clone())
                .map_err(|cause| anyhow!(cause))?,
        )?
        .post(&url, message, basic, DEADLINE)
        .await
        .map_err(|error| match error.to_string() {
            cause if cause.contains("refused") => {
                anyhow!("{url}: {cause}. Is `lrf serve` running?")
            }
            cause => anyhow!("{url}: {cause}"),
        })?;
        let (lines, is_success) = describe(&reply);
        say(if self.xml { reply.body.text.trim_end().into() } else { lines.join("\n") });
        let faults = answer_in(&reply.body.text)
            .into_iter()
            .flat_map(|answer| answer.entries)
            .filter_map(|entry| entry.fault);
        let found_no_call = faults
            .map(|fault| fault.code)
            .any(|code| code == mlp::Fault::from(Failure::NoCall).code);
        Ok((if is_success { ExitCode::SUCCESS } else { ExitCode::FAILURE }, found_no_call))
    }
}

pub fn local_url(address: Option<SocketAddr>) -> Result<Url> {
    let mut address =
        address.context("the plain listener is off; give the gateway's address with --url")?;
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    Ok(format!("http://{address}/").parse()?)
}

/// A reply for a person, and whether it holds no error.
pub fn describe(Reply { status, body }: &Reply) -> (Vec<String>, bool) {
    if body.text.trim().is_empty() {
        return (
            vec![if *status == 200 {
                "Stored (HTTP 200).".into()
            } else {
                format!("HTTP {status}")
            }],
            *status == 200,
        );
    }
    match answer_in(&body.text) {
        Some(answer) => {
            let mut lines = answer_lines(&answer, clock::now());
            lines.extend(lines.is_empty().then(|| "Accepted.".into()));
            lines.extend((*status != 200).then(|| format!("HTTP      {status}")));
            (
                lines,
                *status == 200
                    && answer.fault.is_none()
                    && answer.entries.iter().all(|entry| entry.fault.is_none()),
            )
        }
        None => (vec![format!("HTTP {status}"), body.text.trim_end().into()], *status == 200),
    }
}

fn answer_in(text: &str) -> Option<mlp::Answer> {
    let (root, mut warnings) = (xml::parse(text).ok()?, Warnings::default());
    let body = Envelope::open(&root, &mut warnings).ok()?.body;
    mlp::read::answer(body.child("eme_event").unwrap_or(body), Default::default(), &mut warnings)
        .ok()
}
