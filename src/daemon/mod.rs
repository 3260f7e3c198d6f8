pub fn check(_: &crate::config::Config, _: &mut crate::problem::Findings) {}
