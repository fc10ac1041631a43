//! A set of strings that is compact at any size.

use hashbrown::HashTable;
use smallvec::SmallVec;

use super::hash;
use super::text::{equal, pack};

/// Up to this many short members, comparing with each is faster than hashing.
const FEW: usize = 8;

/// Where a member is in the text. Documents are far smaller than 4 GiB.
type Span = (u32, u32);

#[derive(Debug)]
pub(crate) struct StringSet(Members);

#[derive(Debug)]
enum Members {
    One(Box<str>),
    /// Countries, plans and the like, each packed in a word. They repeat to fill the places.
    Short(Box<[u64; FEW]>),
    Many(Box<Many>),
}

#[derive(Debug)]
struct Many {
    /// All members, end to end, so that a million ids take two allocations.
    text: Box<str>,
    spans: HashTable<Span>,
}

impl StringSet {
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn contains(&self, candidate: &str) -> bool {
        match &self.0 {
            // All at once: which member a user has cannot be predicted, so branches are dear.
            Members::Short(words) => pack(candidate)
                .is_some_and(|word| words.iter().fold(false, |any, it| any | (*it == word))),
            Members::One(member) => equal(&**member, candidate),
            Members::Many(many) => many.contains(candidate),
        }
    }
}

#[inline]
fn member(text: &str, (start, end): Span) -> &[u8] {
    text.as_bytes().get(start as usize..end as usize).unwrap_or_default()
}

impl<S: AsRef<str>> FromIterator<S> for StringSet {
    fn from_iter<I: IntoIterator<Item = S>>(members: I) -> Self {
        let members: SmallVec<[S; FEW]> = members.into_iter().collect();
        let members = members.iter().map(AsRef::as_ref);
        let words: Option<SmallVec<[u64; FEW]>> = members.clone().take(FEW).map(pack).collect();
        Self(match (members.len(), words) {
            (1, _) => Members::One(members.collect()),
            (2..=FEW, Some(words)) => {
                Members::Short(Box::new(std::array::from_fn(|i| words[i % words.len()])))
            }
            _ => Members::Many(Box::new(Many::new(members))),
        })
    }
}

impl Many {
    fn contains(&self, candidate: &str) -> bool {
        let found = self.spans.find(
            hash(candidate),
            #[inline(always)]
            |span| equal(member(&self.text, *span), candidate),
        );
        found.is_some()
    }

    fn new<'a>(members: impl ExactSizeIterator<Item = &'a str> + Clone) -> Self {
        let mut text = String::with_capacity(members.clone().map(str::len).sum());
        let mut spans = HashTable::with_capacity(members.len());
        for new in members {
            let span = (text.len() as u32, (text.len() + new.len()) as u32);
            text.push_str(new);
            let is_new = |held: &Span| member(&text, *held) == new.as_bytes();
            spans.entry(hash(new), is_new, |held| hash(member(&text, *held))).or_insert(span);
        }
        Self { text: text.into(), spans }
    }
}
