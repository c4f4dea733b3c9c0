//! What must hold for any text that is parsed as a rate.

use streampace::Rate;

pub fn check(text: &str) {
    match text.parse::<Rate>() {
        Ok(rate) => {
            assert_eq!(Rate::try_new(rate.limit(), rate.window()).map(drop), Ok(()));
            assert_eq!(rate.to_string().parse(), Ok(rate), "from {text:?}");
        }
        Err(error) => {
            let message = error.to_string();
            assert!(message.len() < 350 && !message.contains('\n'), "{message}");
            let advice = message.rsplit('"').nth(1).expect("it ends with a spelling");
            assert!(advice.parse::<Rate>().is_ok(), "{text:?}: {message}");
        }
    }
}
