//! The right voice and every emergency across links: to our own kind, to a foreign server, and to the
//! released floorgate.

/// Makes a test of each `fn name(shape: Shape)` for each of these shapes of [`tree::Shape`].
macro_rules! in_shapes {
    ($shapes:tt: $($name:ident),+ $(,)?) => {$(
        mod $name {
            in_shapes!(@tests $name $shapes);
        }
    )+};
    (@tests $name:ident [$($shape:ident),+]) => {$(
        #[test]
        fn $shape() {
            super::$name(crate::links::tree::Shape::$shape());
        }
    )+};
}

mod client;
mod emergencies;
mod foreign;
mod from_above;
mod from_below;
mod released;
mod renegotiation;
mod rings;
mod srtp;
mod tree;
mod voice;
mod workers;
