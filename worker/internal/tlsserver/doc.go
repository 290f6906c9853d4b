// Package tlsserver is the TLS of one server block, for HTTP and for any other protocol.
//
// [FromConf] makes a tls.Config, the app changes it, and [New] takes it over. A handshake then meets two configs:
//
//   - The front is the one that tls.Server gets. It has the host's ticket keys, and its GetConfigForClient gives the other.
//   - The chosen one is the app's, or what the app's own GetConfigForClient returns, after [Server.complete] has
//     put back what the conf requires.
//
// crypto/tls uses the front's ticket keys only if the chosen config has none, no WrapSession, and
// tickets enabled. So whatever the app says about tickets wins, at whatever time it says so.
package tlsserver
