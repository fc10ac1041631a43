//! An upstream that only fetches.

use transport_core::{Fetched, Upstream};
use transport_testkit::{Error, Format, Guarantee, async_trait};

use crate::remote::{Remote, as_in_the_manual, failures, guarantees};

const KIB: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    None,
    CutsAt(usize),
    /// It damages a character that lies across two chunks of this size.
    DecodesEachChunk(usize),
    ReadsLatin1,
    DropsWhatIsNotAscii,
    NeverChangesItsTag,
}

impl Fault {
    pub(crate) fn damage(self, document: String) -> Vec<u8> {
        match self {
            Self::CutsAt(limit) => document.bytes().take(limit).collect(),
            Self::DecodesEachChunk(size) => {
                let chunks = document.as_bytes().chunks(size);
                chunks.map(String::from_utf8_lossy).collect::<String>().into()
            }
            Self::ReadsLatin1 => document.bytes().map(char::from).collect::<String>().into(),
            Self::DropsWhatIsNotAscii => document.bytes().filter(u8::is_ascii).collect(),
            Self::None | Self::NeverChangesItsTag => document.into(),
        }
    }
}

pub(crate) struct Fetcher(pub(crate) Fault, pub(crate) Remote);

#[async_trait]
impl Upstream for Fetcher {
    async fn fetch(&self, tag: Option<&str>) -> Result<Fetched, Error> {
        let Self(fault, remote) = self;
        let document = remote.read()?;
        let new_tag = if *fault == Fault::NeverChangesItsTag { "1" } else { &document }.to_owned();
        if tag == Some(&new_tag) {
            return Ok(Fetched::unchanged());
        }
        Ok(Fetched::document(fault.damage(document)).with_tag(new_tag))
    }
}

#[tokio::test(start_paused = true)]
async fn damage_to_a_large_document_is_caught() {
    for fault in [
        Fault::CutsAt(8 * KIB),
        Fault::CutsAt(16 * KIB),
        Fault::CutsAt(32 * KIB),
        Fault::DecodesEachChunk(4 * KIB),
        Fault::DecodesEachChunk(8 * KIB),
        Fault::DecodesEachChunk(16 * KIB),
        Fault::ReadsLatin1,
        Fault::DropsWhatIsNotAscii,
    ] {
        for &format in Format::ALL {
            let found = failures(format, |remote| as_in_the_manual(Fetcher(fault, remote))).await;
            assert_eq!(
                guarantees(&found),
                [Guarantee::CarriesLargeDocuments],
                "{fault:?} {format}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_failure_names_its_usual_cause() {
    let new = |remote| as_in_the_manual(Fetcher(Fault::NeverChangesItsTag, remote));
    let found = failures(Format::GrowthBook, new).await;
    assert_eq!(found[0].guarantee, Guarantee::Follows);
    assert!(found[0].detail.starts_with("expected the new flag"), "{}", found[0]);
    assert!(found[0].detail.contains("a tag that never changes"), "{}", found[0]);
}
