use std::fmt;

/// What a transport must do. Its `Display` says it in a sentence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Guarantee {
    /// The flags load, and the source is ready for as long as nothing fails.
    Loads,
    /// Changes and deletions arrive.
    Follows,
    /// After a burst of changes, the last one stands.
    EndsOnTheLastChange,
    /// An unreadable document leaves the flags, and the source is stale for as long as it is served.
    RefusesBadDocuments,
    /// An outage leaves the flags, and the source is stale until it ends.
    ShowsOutages,
    /// A change that is made during an outage arrives after it.
    CatchesUp,
    /// A transport that starts during an outage keeps trying.
    StartsDuringAnOutage,
    /// An older document does not undo a newer one at once, and the source is stale meanwhile.
    KeepsTheNewerVersion,
    /// The first live document replaces cached flags, whatever the versions.
    ReplacesTheCache,
    /// A refresh that succeeds has fetched the flags, and one during an outage fails.
    Refreshes,
    /// Nothing is delivered once `run` has been dropped.
    Stops,
    /// A document of about 60,000 bytes, with keys that are not ASCII, arrives as it was published.
    CarriesLargeDocuments,
    /// Changes are delivered in the order in which they were published.
    KeepsOrder,
    /// A failed attempt is followed by a delay.
    BacksOff,
    /// A subscription brings every change with no help from polls, also after an outage. A
    /// transport passes if it has no subscription, or no twin [without
    /// polls](crate::Transport::without_polls).
    Subscribes,
}

impl Guarantee {
    /// Every guarantee.
    pub const ALL: &[Self] = &[
        Self::Loads,
        Self::Follows,
        Self::EndsOnTheLastChange,
        Self::RefusesBadDocuments,
        Self::ShowsOutages,
        Self::CatchesUp,
        Self::StartsDuringAnOutage,
        Self::KeepsTheNewerVersion,
        Self::ReplacesTheCache,
        Self::Refreshes,
        Self::Stops,
        Self::CarriesLargeDocuments,
        Self::KeepsOrder,
        Self::BacksOff,
        Self::Subscribes,
    ];
}

impl fmt::Display for Guarantee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Loads => "the flags load and stay ready",
            Self::Follows => "changes and deletions arrive",
            Self::EndsOnTheLastChange => "the last of many changes stands",
            Self::RefusesBadDocuments => "a refused document keeps the source stale",
            Self::ShowsOutages => "an outage keeps the flags and makes the source stale",
            Self::CatchesUp => "a change made during an outage arrives",
            Self::StartsDuringAnOutage => "a start during an outage is retried",
            Self::KeepsTheNewerVersion => "an older version does not undo a newer one",
            Self::ReplacesTheCache => "the first live document replaces the cache",
            Self::Refreshes => "a refresh fetches the flags, or fails",
            Self::Stops => "nothing is delivered after the transport has stopped",
            Self::CarriesLargeDocuments => "a large document arrives undamaged",
            Self::KeepsOrder => "changes are delivered in order",
            Self::BacksOff => "a retry waits",
            Self::Subscribes => "a subscription brings changes without polls",
        })
    }
}

/// A guarantee that a transport broke.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// The guarantee.
    pub guarantee: Guarantee,
    /// What the scenario expected, what it found, and the usual cause.
    pub detail: String,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} is broken ({}): {}", self.guarantee, self.guarantee, self.detail)
    }
}

impl std::error::Error for Failure {}

/// All the guarantees that a transport broke. `Debug` prints them as `Display` does, one on a line,
/// so that a failed test reads well.
#[derive(Clone, PartialEq, Eq)]
pub struct Failures(pub Vec<Failure>);

impl fmt::Display for Failures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|failure| writeln!(f, "{failure}"))
    }
}

impl fmt::Debug for Failures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{self}")
    }
}

impl std::error::Error for Failures {}
