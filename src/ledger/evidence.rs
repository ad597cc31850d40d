//! One call's evidence: its records with their inclusion proofs, checkable with a public key alone.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{
    Checkpoint, Content, EventRow, Hash, Header, NoteError, PublicKey, SigningKey,
    merkle::root_by_proof, note::open_note, sha256,
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Evidence {
    pub call: Uuid,
    /// The call's stored state, as JSON text.
    pub state: String,
    pub checkpoint: String,
    /// A signed note that lists the records. A proof shows that a record is in the log, and only
    /// this shows that none was taken out of the bundle afterwards.
    pub statement: String,
    /// In the order of the log.
    pub records: Vec<Exhibit>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Exhibit {
    pub header: Header,
    /// Absent where the message was another caller's, or names callers whom the auditor may not see.
    pub content: Option<Content>,
    pub events: Vec<EventRow>,
    /// Absent only until the record is sealed.
    pub inclusion: Option<Inclusion>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Inclusion {
    pub index: u64,
    pub proof: Vec<Hash>,
}

impl Evidence {
    pub fn sign(&mut self, key: &SigningKey) {
        self.statement = key.sign_note(&self.listing());
    }

    fn listing(&self) -> String {
        let entries = self.records.iter().flat_map(|record| {
            [record.header.leaf_hash().0, [record.content.is_some().into(); 32]]
        });
        format!(
            "lrf call evidence\n{}\n{}\n{}\n",
            self.call,
            self.records.len(),
            sha256(&[&entries.flatten().collect::<Vec<_>>()])
        )
    }

    /// What is wrong with a bundle. An error means that none of `keys` can judge it.
    pub fn verify(&self, keys: &[PublicKey]) -> Result<Vec<String>, NoteError> {
        let checkpoint = match Checkpoint::open(&self.checkpoint, keys) {
            Err(NoteError::Untrusted) => return Err(NoteError::Untrusted),
            Err(error) => return Ok(vec![format!("the checkpoint was changed: {error}")]),
            Ok(checkpoint) => checkpoint,
        };
        let mut faults = self.faults(checkpoint);
        let unproven = self.records.iter().filter(|record| record.inclusion.is_none());
        faults.extend(
            unproven.map(|record| format!("record {} has no inclusion proof", record.header.id)),
        );
        if faults.is_empty() && open_note(&self.statement, keys) != Ok(self.listing()) {
            faults.push("records were added, removed or reordered since the export".into());
        }
        Ok(faults)
    }

    /// Checks the records and the state against one another, and each proof against `checkpoint`.
    pub fn faults(&self, checkpoint: Checkpoint) -> Vec<String> {
        let mut faults = Vec::new();
        for Exhibit { header, content, events, inclusion } in &self.records {
            let is_in_log = |Inclusion { index, proof }: &Inclusion| {
                root_by_proof(header.leaf_hash(), *index, checkpoint.size, proof)
                    == Some(checkpoint.root)
            };
            let promised =
                header.events.iter().filter(|commitment| commitment.call == self.call).count();
            let is_whole = inclusion.as_ref().is_none_or(is_in_log)
                && content.as_ref().is_none_or(|content| content.digest() == header.content)
                && promised == events.len()
                && events.is_sorted_by(|a, b| a.ordinal < b.ordinal)
                && events.iter().all(|event| header.commits_to(self.call, event));
            faults.extend(
                (!is_whole).then(|| format!("record {} is not what was sealed", header.id)),
            );
        }
        let sealed_state = self
            .records
            .iter()
            .flat_map(|record| &record.events)
            .filter_map(|event| event.state)
            .next_back();
        if sealed_state != Some(sha256(&[self.state.as_bytes()])) {
            faults.push(format!("the state of call {} is not what its records led to", self.call));
        }
        faults
    }
}
