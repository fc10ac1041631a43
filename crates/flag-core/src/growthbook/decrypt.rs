//! Encrypted payloads: AES-128-CBC, as `{iv}.{ciphertext}` in base64.

use aes::cipher::block_padding::Pkcs7;
use aes::cipher::{BlockModeDecrypt, KeyIvInit};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

pub(super) const WRONG_KEY: &str = "the decryption key is wrong, or the payload is damaged";

/// The error never quotes the key or the text.
pub(super) fn decrypt(sealed: &str, key: &str) -> Result<String, &'static str> {
    const DAMAGED: &str = "the encrypted text is damaged";

    let key = read_key(key)?;
    let (iv, ciphertext) = sealed.split_once('.').ok_or(DAMAGED)?;
    let (iv, ciphertext) = block(iv).zip(decode(ciphertext)).ok_or(DAMAGED)?;
    let plain = cbc::Decryptor::<aes::Aes128>::new(&key.into(), &iv.into())
        .decrypt_padded_vec::<Pkcs7>(&ciphertext)
        .map_err(|_| WRONG_KEY)?;
    String::from_utf8(plain).map_err(|_| WRONG_KEY)
}

pub(crate) fn read_key(key: &str) -> Result<[u8; 16], &'static str> {
    block(key).ok_or("the decryption key is not 16 bytes in base64")
}

fn block(base64: &str) -> Option<[u8; 16]> {
    decode(base64)?.try_into().ok()
}

fn decode(base64: &str) -> Option<Vec<u8>> {
    STANDARD_NO_PAD.decode(base64.trim().trim_end_matches('=')).ok()
}
