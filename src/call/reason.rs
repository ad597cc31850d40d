//! Why a message went to its call. It is recorded with the message, so a name may never change.

use crate::named_enum::named_enum;

named_enum! {
    pub enum Reason {
        Handset = "handset",
        HandsetOfEnded = "handset_of_ended",
        SameInvite = "same_invite",
        LateInvite = "late_invite",
        InviteOfReported = "invite_of_reported",
        RedialByInvite = "redial_by_invite",
        ReportOfInvited = "report_of_invited",
        Repeat = "repeat",
        EarlierCall = "earlier_call",
        CallerAndKey = "caller_and_key",
        EndedCallerAndKey = "ended_caller_and_key",
        LateOrigination = "late_origination",
        SpooledOrigination = "spooled_origination",
        NamelessRepeat = "nameless_repeat",
        RepeatBeforeRedial = "repeat_before_redial",
        RedialWithKey = "redial_with_key",
        RedialAfterQuiet = "redial_after_quiet",
        Caller = "caller",
        EndedCaller = "ended_caller",
        KeyHolder = "key_holder",
        NamelessRelease = "nameless_release",
        NewCall = "new_call",
        FormerOperator = "former_operator",

        Key = "key",
        Sector = "sector",
        Transfer = "transfer",
        LocationUri = "location_uri",
        Rebid = "rebid",
        Reinstated = "reinstated",
        Named = "named",
        Dialog = "dialog",
    }
}

impl Reason {
    pub fn sentence(self) -> &'static str {
        match self {
            Self::Handset => "It comes from this call's phone, by its number or its IMEI.",
            Self::HandsetOfEnded => "It comes from this call's phone, which has no live call.",
            Self::SameInvite => "It has the Call-ID and From tag of this call's INVITE.",
            Self::LateInvite => {
                "It repeats this ended call's INVITE, so it does not end the caller's later call."
            }
            Self::InviteOfReported => {
                "It names the caller of this call, which had just begun and had no INVITE."
            }
            Self::RedialByInvite => {
                "The caller's live call was older, or had an INVITE, so this is a redial and starts a new call."
            }
            Self::ReportOfInvited => {
                "It is the first origination that names this call's caller, whose INVITE had just come."
            }
            Self::Dialog => "It is about the dialog that this call's INVITE began.",
            Self::Repeat => "It repeats a report of this call, with the same position time.",
            Self::EarlierCall => {
                "It is dated before the origination of a later call that it would fit, so it belongs to this one."
            }
            Self::CallerAndKey => "It names this call's caller and its ESRK.",
            Self::EndedCallerAndKey => {
                "It names this call's caller and its ESRK. The call had ended, and stays ended."
            }
            Self::LateOrigination => {
                "It is dated before this call's release, which came without an origination."
            }
            Self::SpooledOrigination => {
                "It arrived before this call's other reports, and waited in a spool."
            }
            Self::NamelessRepeat => "It names nobody, and repeats a report of this call.",
            Self::RepeatBeforeRedial => {
                "It repeats this call's origination, so it does not end the caller's later call."
            }
            Self::RedialWithKey => {
                "The caller's live call had another ESRK, so this is a redial and starts a new call."
            }
            Self::RedialAfterQuiet => {
                "It has no ESRK and the caller's live call was quiet, so this is a redial and starts a new call."
            }
            Self::Caller => "It names this call's caller.",
            Self::EndedCaller => {
                "It names this call's caller, who has no live call. The call stays ended."
            }
            Self::KeyHolder => "This call holds its ESRK, and nothing in it names another caller.",
            Self::NamelessRelease => {
                "It names nobody and has no position, and this call was the last to have its ESRK."
            }
            Self::NewCall => "It fits no call, so it starts this one.",
            Self::FormerOperator => {
                "It fits this call, but the call was handed over to another operator, so it changes nothing."
            }
            Self::Key => "Its ESRK stands for this call, and nothing in it names another caller.",
            Self::Sector => "This is the only call that its ESRD can stand for.",
            Self::Transfer => {
                "It gives this call's ESRK and callback number together, which shows a transfer."
            }
            Self::LocationUri => "It uses this call's location URI.",
            Self::Rebid => "The gateway asked the network about this call.",
            Self::Reinstated => {
                "The database had lost this call, or its latest reports, and a node put back what it knew."
            }
            Self::Named => "It names this call by its id.",
        }
    }
}
