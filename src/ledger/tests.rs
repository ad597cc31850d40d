//! The tree against RFC 9162, and the forms of keys, checkpoints and leaves.

use uuid::Uuid;

use super::{merkle::*, *};

fn leaf(n: u64) -> Hash {
    leaf_hash(&n.to_be_bytes())
}

/// RFC 9162, 2.1.1, word for word.
fn reference_root(leaves: &[Hash]) -> Hash {
    match leaves {
        [] => sha256(&[]),
        [leaf] => *leaf,
        _ => {
            let (left, right) = leaves.split_at(leaves.len().next_power_of_two() / 2);
            sha256(&[&[1], &reference_root(left).0, &reference_root(right).0])
        }
    }
}

fn key(seed: u8) -> SigningKey {
    SigningKey::new("lrf.example/test".into(), [seed; 32])
}

#[test]
fn a_few_tiles_of_a_grown_tree_give_the_root_and_proofs_of_any_earlier_size() {
    let leaves: Vec<_> = (0..66_000).map(leaf).collect();
    let mut whole = Tree::default();
    leaves.iter().for_each(|leaf| drop(whole.push(*leaf)));
    for size in [1, 2, 3, 7, 255, 256, 257, 513, 65_535, 65_536, 65_537, 66_000] {
        let root = reference_root(&leaves[..size as usize]);
        for index in [0, size / 2, size - 1] {
            let ids = Tree::tiles_above(index, size).chain(Tree::tiles_above(size, size));
            let tree = Tree::at(size, ids.map(|id| (id, whole.tile(id).to_vec())));
            let proof = tree.inclusion_proof(index).unwrap();
            assert_eq!(
                (tree.root(), root_by_proof(leaf(index), index, size, &proof)),
                (Some(root), Some(root)),
                "{index} of {size}"
            );
            assert_ne!(root_by_proof(leaf(index), index + 1, size, &proof), Some(root));
            assert_eq!(
                root_by_proof(leaf(index), index, size, &[&proof[..], &[root]].concat()),
                None
            );
        }
    }
}

#[test]
fn a_pruned_tree_grows_on() {
    let (mut tree, leaves) = (Tree::default(), (0..600).map(leaf).collect::<Vec<_>>());
    for (size, leaf) in leaves.iter().enumerate() {
        assert_eq!(tree.root(), Some(reference_root(&leaves[..size])));
        tree.push(*leaf);
        tree.prune();
    }
}

/// The expected texts were made with Python's `cryptography` from the C2SP specifications.
#[test]
fn keys_and_checkpoints_have_the_standard_form() {
    let checkpoint = Checkpoint { size: 7, root: Hash([9; 32]) };
    assert_eq!(
        key(1).public.to_string(),
        "lrf.example/test+ab8bc046+AYqI4910CfGV/VLbLTy6XXLKZwm/HZQSG/N0iAG0D29c"
    );
    assert_eq!(
        checkpoint.signed(&key(1)),
        "lrf.example/test\n7\nCQkJCQkJCQkJCQkJCQkJCQkJCQkJCQkJCQkJCQkJCQk=\n\n— lrf.example/test q4vARmkKnBo9Egj4fWHuh40xpmb8WjkfJxSqLmAQNdLKhLP9hI2eQwNmC40gce1cOWVH5vAy4UOlkBlJikYqEdomRAE=\n"
    );
    assert_eq!(
        key(1).to_secret_text().parse::<SigningKey>().unwrap().public,
        key(1).public.to_string().parse().unwrap()
    );
}

#[test]
fn a_note_needs_a_good_signature_of_a_trusted_key() {
    let checkpoint = Checkpoint { size: 7, root: Hash([9; 32]) };
    let (note, trusted) = (checkpoint.signed(&key(1)), [key(1).public]);
    let cosigned = format!("{note}{}", checkpoint.signed(&key(2)).rsplit("\n\n").next().unwrap());
    let open = |note: &str| Checkpoint::open(note, &trusted);
    assert_eq!([open(&cosigned), open(&note.replace('\n', "\r\n"))], [Ok(checkpoint); 2]);
    let bad = [note.replace("\n7\n", "\n8\n"), checkpoint.signed(&key(2)), "hello".into()];
    assert_eq!(
        bad.map(|note| open(&note)),
        [NoteError::Forged, NoteError::Untrusted, NoteError::Malformed].map(Err)
    );
}

/// Sealed records are verified by these bytes for ever. The digests were made with Python's `hashlib`.
#[test]
fn a_leaf_keeps_its_form() {
    let salt = Uuid::from_u128(1);
    let content = Content {
        salt,
        address: None,
        request: "<a>é</a>".into(),
        response: String::new(),
        warnings: vec!["w".into()],
    };
    let event = EventRow { ordinal: 0, salt, detail: "{}".into(), state: Some(Hash([9; 32])) };
    let header = Header {
        id: Uuid::from_u128(2),
        at: 1_772_366_400_000_000,
        kind: "report".into(),
        outcome: "ok".into(),
        peer: Some("gmlc-\"a\"".into()),
        service: Some("emerep".into()),
        status: Some(200),
        result: None,
        elapsed_ms: 3,
        content: content.digest(),
        events: Commitment::unpack(&Commitment::pack(&[Commitment {
            call: Uuid::from_u128(3),
            digest: event.digest(),
        }])),
    };
    let expected = r#"{"id":"00000000-0000-0000-0000-000000000002","at":1772366400000000,"kind":"report","outcome":"ok","peer":"gmlc-\"a\"","service":"emerep","status":200,"result":null,"elapsed_ms":3,"content":"LiXK+KdVY0EYymaXajKULozX0Tybx3OY1sFPdjdY9+I=","events":[{"call":"00000000-0000-0000-0000-000000000003","digest":"MBTKRJbRGQmL7WiBQlu6G7EYCn+SJ8E83GsC97ZgOqo="}]}"#;
    assert_eq!(header.leaf(), expected);
}
