// Package auth holds credentials and signs requests with them.
//
// A [Source] is asked for [Credentials] before every dial and request, so a
// rotated key needs no restart. A [Signer] implements one venue's scheme, and a
// [Transport] applies it to any http.Client, on a [Clock] that follows the
// venue's. The Stark-curve signer is in package stark.
package auth
