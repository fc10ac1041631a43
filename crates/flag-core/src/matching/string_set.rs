//! A set of strings that is compact at any size.

use hashbrown::HashTable;

use super::hash;

/// Up to this many members, comparing with each is faster than hashing.
const FEW: usize = 6;

/// Where a member is in the text. Documents are far smaller than 4 GiB.
type Span = (u32, u32);

#[derive(Debug)]
pub(crate) struct StringSet {
    /// All members, end to end, so that a million ids take two allocations.
    text: Box<str>,
    index: Index,
}

#[derive(Debug)]
enum Index {
    Few { count: u8, lengths: [u32; FEW] },
    Many(HashTable<Span>),
}

impl StringSet {
    #[inline]
    pub(crate) fn contains(&self, candidate: &str) -> bool {
        let is_candidate = |span: &Span| member(&self.text, *span) == Some(candidate);
        match &self.index {
            Index::Few { count, lengths } => {
                let mut end = 0;
                lengths.iter().take(usize::from(*count)).any(|&length| {
                    end += length;
                    length as usize == candidate.len() && is_candidate(&(end - length, end))
                })
            }
            Index::Many(table) => table.find(hash(candidate), is_candidate).is_some(),
        }
    }
}

#[inline]
fn member(text: &str, (start, end): Span) -> Option<&str> {
    text.get(start as usize..end as usize)
}

impl<S: AsRef<str>> FromIterator<S> for StringSet {
    fn from_iter<I: IntoIterator<Item = S>>(members: I) -> Self {
        let mut text = String::new();
        let mut spans = smallvec::SmallVec::<[Span; FEW]>::new();
        for member in members {
            let start = text.len() as u32;
            text.push_str(member.as_ref());
            spans.push((start, text.len() as u32));
        }
        let index = if spans.len() <= FEW {
            let length = |at| spans.get(at).map_or(0, |(start, end): &Span| end - start);
            Index::Few { count: spans.len() as u8, lengths: std::array::from_fn(length) }
        } else {
            let mut table = HashTable::with_capacity(spans.len());
            let hash_of = |span: &Span| hash(member(&text, *span).unwrap_or_default());
            for span in spans {
                let same = |held: &Span| member(&text, *held) == member(&text, span);
                table.entry(hash_of(&span), same, hash_of).or_insert(span);
            }
            Index::Many(table)
        };
        Self { text: text.into(), index }
    }
}
