//! Card ids, which are replaced by a keyed hash as soon as they are read.

use std::fmt;

use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher24;

/// A card is a pseudonym: it links one fare card's taps, and cannot be tied to that card without the key.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Card(pub u64);

impl Card {
    pub fn bytes(self) -> [u8; 8] {
        self.0.to_le_bytes()
    }
}

impl fmt::Debug for Card {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Card")
    }
}

/// A card key is the secret that turns card ids into pseudonyms.
#[derive(Clone, Copy)]
pub struct CardKey(pub [u8; 16]);

impl CardKey {
    pub fn pseudonym(&self, card_id: &str) -> Card {
        Card(SipHasher24::new_with_key(&self.0).hash(card_id.as_bytes()))
    }
}
