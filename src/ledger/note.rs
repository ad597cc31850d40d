//! Signed notes and checkpoints, by c2sp.org/signed-note and c2sp.org/tlog-checkpoint.

use std::{fmt, str::FromStr};

use base64::{Engine, prelude::BASE64_STANDARD};
use ed25519_dalek::{Signature, Signer, VerifyingKey};

use super::{Hash, sha256};

const ED25519: u8 = 1;
const MAX_SIGNATURES: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum NoteError {
    #[error("it is not a signed note")]
    Malformed,
    #[error("it is not signed by a trusted key")]
    Untrusted,
    #[error("its signature does not match its text")]
    Forged,
}

/// Written `name+id+key`.
#[derive(Clone, Debug, PartialEq)]
pub struct PublicKey {
    name: String,
    key: VerifyingKey,
}

/// Written `PRIVATE+KEY+name+id+seed`.
pub struct SigningKey {
    pub public: PublicKey,
    key: ed25519_dalek::SigningKey,
}

impl PublicKey {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn id(&self) -> [u8; 4] {
        let Hash([a, b, c, d, ..]) =
            sha256(&[self.name.as_bytes(), b"\n", &[ED25519], self.key.as_bytes()]);
        [a, b, c, d]
    }

    pub(super) fn has_signed(&self, message: &[u8], signature: &[u8]) -> bool {
        Signature::from_slice(signature)
            .is_ok_and(|signature| self.key.verify_strict(message, &signature).is_ok())
    }

    fn spell(&self, material: &[u8; 32]) -> String {
        format!(
            "{}+{:08x}+{}",
            self.name,
            u32::from_be_bytes(self.id()),
            BASE64_STANDARD.encode([&[ED25519], &material[..]].concat())
        )
    }
}

/// The name and the 32 bytes of `name+id+material`.
fn parts(text: &str) -> Option<(String, [u8; 32])> {
    let [name, _, material] = text.splitn(3, '+').collect::<Vec<_>>()[..] else { return None };
    let material =
        BASE64_STANDARD.decode(material).ok()?.strip_prefix(&[ED25519])?.try_into().ok()?;
    (!name.is_empty() && !name.contains(|c: char| c.is_whitespace() || c.is_control()))
        .then(|| (name.into(), material))
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.spell(self.key.as_bytes()))
    }
}

impl FromStr for PublicKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let key = parts(text.trim()).and_then(|(name, material)| {
            Some(Self { name, key: VerifyingKey::from_bytes(&material).ok()? })
        });
        key.filter(|key| key.to_string() == text.trim())
            .ok_or("not a public key as `lrf audit key` prints it")
    }
}

impl FromStr for SigningKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let key = text
            .trim()
            .strip_prefix("PRIVATE+KEY+")
            .and_then(parts)
            .map(|(name, seed)| Self::new(name, seed));
        key.filter(|key| key.to_secret_text() == text.trim()).ok_or("not a signing key")
    }
}

impl SigningKey {
    /// `name` must hold no space or plus sign.
    pub fn new(name: String, seed: [u8; 32]) -> Self {
        let key = ed25519_dalek::SigningKey::from_bytes(&seed);
        Self { public: PublicKey { name, key: key.verifying_key() }, key }
    }

    pub fn to_secret_text(&self) -> String {
        format!("PRIVATE+KEY+{}", self.public.spell(self.key.as_bytes()))
    }

    pub(super) fn sign(&self, message: &[u8]) -> [u8; 64] {
        self.key.sign(message).to_bytes()
    }

    /// `text` must end with a newline.
    pub(super) fn sign_note(&self, text: &str) -> String {
        let signature = [&self.public.id()[..], &self.sign(text.as_bytes())].concat();
        format!("{text}\n— {} {}\n", self.public.name, BASE64_STANDARD.encode(signature))
    }
}

/// The text of a note that one of `keys` has signed. What mail and editors do to a file's ends is undone.
pub(super) fn open_note(note: &str, keys: &[PublicKey]) -> Result<String, NoteError> {
    let note = note.trim().replace("\r\n", "\n");
    let (text, signatures) = note.rsplit_once("\n\n").ok_or(NoteError::Malformed)?;
    if note.contains(|c: char| c < ' ' && c != '\n') || signatures.lines().count() > MAX_SIGNATURES
    {
        return Err(NoteError::Malformed);
    }
    let (text, mut is_trusted) = (format!("{text}\n"), false);
    for line in signatures.lines() {
        let (name, encoded) = line
            .strip_prefix("— ")
            .and_then(|rest| rest.split_once(' '))
            .ok_or(NoteError::Malformed)?;
        let bytes = BASE64_STANDARD.decode(encoded).map_err(|_| NoteError::Malformed)?;
        let (id, signature) = bytes.split_first_chunk().ok_or(NoteError::Malformed)?;
        match keys.iter().find(|key| key.name == name && key.id() == *id) {
            Some(key) if key.has_signed(text.as_bytes(), signature) => is_trusted = true,
            Some(_) => return Err(NoteError::Forged),
            None => {}
        }
    }
    if is_trusted { Ok(text) } else { Err(NoteError::Untrusted) }
}

/// The tree's root at a size. Its origin line is the name of the key that signs it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Checkpoint {
    pub size: u64,
    pub root: Hash,
}

impl Checkpoint {
    pub fn signed(self, key: &SigningKey) -> String {
        key.sign_note(&format!("{}\n{}\n{}\n", key.public.name, self.size, self.root))
    }

    pub fn open(note: &str, keys: &[PublicKey]) -> Result<Self, NoteError> {
        let text = open_note(note, keys)?;
        let [origin, size, root, ..] = text.lines().collect::<Vec<_>>()[..] else {
            return Err(NoteError::Malformed);
        };
        let size = size.parse().ok().filter(|_| keys.iter().any(|key| key.name == origin));
        size.zip(Hash::try_from(root.to_owned()).ok())
            .map(|(size, root)| Self { size, root })
            .ok_or(NoteError::Malformed)
    }
}
