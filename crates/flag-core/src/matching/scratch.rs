//! Room for text that evaluation has to build.

use std::fmt;

use arrayvec::ArrayString;

/// A string on the stack, which moves to the heap only if it outgrows 256 bytes.
pub(crate) struct Scratch {
    inline: ArrayString<256>,
    spilled: Option<String>,
}

impl Scratch {
    #[inline]
    pub(crate) fn new() -> Self {
        Self { inline: ArrayString::new(), spilled: None }
    }

    #[inline]
    pub(crate) fn push_str(&mut self, text: &str) {
        if self.spilled.is_some() || self.inline.try_push_str(text).is_err() {
            self.spill(text);
        }
    }

    #[cold]
    fn spill(&mut self, text: &str) {
        self.spilled.get_or_insert_with(|| self.inline.as_str().to_owned()).push_str(text);
    }

    #[inline]
    pub(crate) fn push(&mut self, character: char) {
        self.push_str(character.encode_utf8(&mut [0; 4]));
    }

    #[inline]
    pub(crate) fn as_str(&self) -> &str {
        self.spilled.as_deref().unwrap_or(&self.inline)
    }
}

impl fmt::Write for Scratch {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push_str(text);
        Ok(())
    }
}
