//! The warnings on an exchange that tell of no fault in its message.

pub const DEGRADED: &str =
    "handled while the database was away, from this node's own view of the calls";
pub const TRANSFER: &str = "answered as a transfer: the call is another PSAP's, and this one gave its ESRK and callback number";
pub const WITHHELD: &str = "the handset's position is withheld from PSAPs, since it is too far from where the network has the caller";
pub const OTHER_CALLER: &str = "the network's answer has an entry about another caller";
/// These two go on with a name.
pub const UNLISTED_CELL: &str = "cell_sites does not list the cell";
pub const EMPTY_POOL: &str = "no key of the key_pool of";
/// `OTHER_CALLER` has these words, and so has the warning that release 1 gave a discarded answer.
pub const ABOUT_ANOTHER: &str = "about another caller";

pub fn is_remark(warning: &str) -> bool {
    [DEGRADED, TRANSFER, WITHHELD, OTHER_CALLER, UNLISTED_CELL, EMPTY_POOL]
        .iter()
        .any(|remark| warning.starts_with(remark))
}
