//! Decompression in bounded memory.

use std::io::{self, Write};
use std::mem;

use bytes::Bytes;
use flag_repo::{Error, ErrorKind};
use flate2::write::MultiGzDecoder;

use crate::too_large;

/// A slice this long grows to about a mebibyte at most, which is how far we can pass the limit.
const STEP: usize = 1024;

pub(crate) struct Gunzip {
    decoder: MultiGzDecoder<Vec<u8>>,
    limit: usize,
}

impl Gunzip {
    pub(crate) fn new(limit: usize) -> Self {
        Self { decoder: MultiGzDecoder::new(Vec::new()), limit }
    }

    pub(crate) fn push(&mut self, compressed: &[u8]) -> Result<Bytes, Error> {
        for slice in compressed.chunks(STEP) {
            self.decoder.write_all(slice).and_then(|()| self.decoder.flush()).map_err(invalid)?;
            if self.decoder.get_ref().len() > self.limit {
                return Err(too_large(self.limit));
            }
        }
        Ok(mem::take(self.decoder.get_mut()).into())
    }

    /// Checks that the data was whole.
    pub(crate) fn finish(&mut self) -> Result<(), Error> {
        self.decoder.try_finish().map_err(invalid)
    }
}

fn invalid(error: io::Error) -> Error {
    Error::new(ErrorKind::Document, format_args!("the body is not valid gzip: {error}"))
}
