use serde::Serialize;

/// What a client has had to drop since it was built.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Dropped {
    /// Exposures that the sender did not get.
    pub exposures: Causes,
    /// Evaluations that the sender did not get.
    pub usage: Causes,
    /// Logged events that the sender did not get.
    pub events: Causes,
    /// Users whose new sticky assignments the store did not get.
    pub assignments: Causes,
}

/// How many were dropped for each cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Causes {
    /// The queue had no room.
    pub full: u64,
    /// The receiver would not take them.
    pub refused: u64,
    /// The client was closed first.
    pub closed: u64,
}

impl Dropped {
    /// Each count, with the names of its kind and its cause.
    pub fn counts(self) -> impl Iterator<Item = (&'static str, &'static str, u64)> {
        let kinds = [
            ("exposures", self.exposures),
            ("usage", self.usage),
            ("assignments", self.assignments),
            ("events", self.events),
        ];
        kinds.into_iter().flat_map(|(kind, it)| {
            [(kind, "full", it.full), (kind, "refused", it.refused), (kind, "closed", it.closed)]
        })
    }
}

impl Causes {
    /// For all causes together.
    pub fn total(&self) -> u64 {
        self.full + self.refused + self.closed
    }
}
