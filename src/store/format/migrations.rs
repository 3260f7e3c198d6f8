//! Brings what an earlier release stored up to the present format, one version at a time.

use super::{keys, to_format_2, to_format_3};
use crate::base::problem::Problem;
use crate::store::contents::{Contents, damaged};

type Migration = fn(&mut Contents) -> Result<(), Problem>;

/// The first turns format 1 into format 2, and so on. A migration has types of its own, since later formats will change
/// the shared ones.
const MIGRATIONS: &[Migration] = &[to_format_2::migrate, to_format_3::migrate];

pub const FORMAT_VERSION: usize = MIGRATIONS.len() + 1;

/// What a new store holds.
pub fn empty(place: String) -> Result<Contents, Problem> {
    let mut contents = Contents { place, ..Contents::default() };
    contents.set(keys::FORMAT_VERSION, &FORMAT_VERSION)?;
    Ok(contents)
}

/// Returns whether anything had to change. A format from a later release is refused.
pub fn migrate(contents: &mut Contents) -> Result<bool, Problem> {
    let Some(version @ 1..) = contents.get::<usize>(keys::FORMAT_VERSION)? else {
        return Err(damaged(&contents.place, &"it has no format version"));
    };
    if version > FORMAT_VERSION {
        let fault = format!("has format {version}, and this release reads up to {FORMAT_VERSION}");
        return Err(Problem::new(
            &contents.place,
            fault,
            "run the newer headwayd, or use another state folder",
        ));
    }
    if version == FORMAT_VERSION {
        return Ok(false);
    }
    for migration in &MIGRATIONS[version - 1..] {
        migration(contents)?;
    }
    contents.set(keys::FORMAT_VERSION, &FORMAT_VERSION)?;
    Ok(true)
}
