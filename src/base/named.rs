//! Enums whose values users see, each with a stable name and its meaning in words.

/// The name is also the value's form in JSON.
macro_rules! named_enum {
    ($(#[$doc:meta])* pub enum $enum:ident { $($variant:ident $name:literal $meaning:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
        pub enum $enum {
            $(#[serde(rename = $name)] $variant,)*
        }

        #[allow(dead_code, reason = "not every enum needs all three")]
        impl $enum {
            pub const ALL: [Self; [$($name),*].len()] = [$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            pub fn meaning(self) -> &'static str {
                match self {
                    $(Self::$variant => $meaning,)*
                }
            }
        }
    };
}
