//! Keeps each corridor's feed of alerts up to date.

use super::network_api::Api;
use crate::control::view::CorridorView;

impl Api {
    pub async fn alerts(&self, view: &CorridorView) -> Vec<u8> {
        let mut feed = self.alerts[view.index].lock().await;
        let active = &self.plans.get(&view.corridor().name).active;
        tokio::task::block_in_place(|| {
            self.in_context(view, active, |context| feed.renewed(context, active.version))
        })
    }
}
