pub mod model;
pub mod optimize;
