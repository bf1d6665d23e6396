//! What an epoch acts on.

use std::sync::Arc;

use crate::context::Context;
use crate::identity::Name;
use crate::membership::Membership;
use crate::wire::Message;

pub(super) struct Environment<'a> {
    pub membership: &'a mut Membership,
    pub cx: &'a mut Context,
}

impl Environment<'_> {
    pub fn send<'a>(&mut self, to: impl IntoIterator<Item = &'a Name>, message: Message) {
        let message = Arc::new(message);
        for name in to {
            self.membership.send(name, message.clone(), self.cx);
        }
    }
}
