//! The mistake that most often breaks each guarantee.

use crate::Guarantee;

/// The words complete "The usual cause is".
pub(crate) fn usual_cause(guarantee: Guarantee) -> &'static str {
    match guarantee {
        Guarantee::Loads => {
            "a fetch that fails, a format other than the kit's, or a `run` that returns after the \
             first document"
        }
        Guarantee::Follows => {
            "a tag that never changes, an interval longer than the kit's patience, or documents \
             that are merged and so delete nothing"
        }
        Guarantee::EndsOnTheLastChange => {
            "a tag that is too coarse, such as a time in seconds, or a change that is dropped \
             while another is being handled"
        }
        Guarantee::RefusesBadDocuments => {
            "keeping the tag of a document that was refused, or skipping such a document in silence"
        }
        Guarantee::ShowsOutages => {
            "an error that is swallowed, answered from a copy or marked as permanent, or no \
             confirmation once the outage is over"
        }
        Guarantee::CatchesUp => "no fetch after a new connection, or no retry after an error",
        Guarantee::StartsDuringAnOutage => {
            "giving up when the first attempt fails, or connecting before `run` is called"
        }
        Guarantee::KeepsTheNewerVersion => {
            "`Update::replacement` or `Fetched::replacing` for documents that have versions, or \
             keeping the tag of an older document"
        }
        Guarantee::ReplacesTheCache => {
            "comparing versions with those of the cached flags, or a first fetch that says that \
             nothing has changed"
        }
        Guarantee::Refreshes => {
            "a `refresh` that returns before the flags are applied, answers from a copy, or \
             swallows its error"
        }
        Guarantee::Stops => "a spawned task or a thread that outlives `run`",
        Guarantee::CarriesLargeDocuments => {
            "a single read into a buffer of fixed size, a limit on the size of a message, or text \
             that is decoded chunk by chunk or not as UTF-8"
        }
        Guarantee::KeepsOrder => {
            "a task for each push, or a queue that is not emptied from its oldest end"
        }
        Guarantee::BacksOff => "a retry with no delay",
        Guarantee::Subscribes => {
            "a `subscribe` that returns before it is in place, drops its connection or sender, \
             listens on the wrong channel, or has a stream that does not end when its connection \
             does"
        }
    }
}
