package resource

import (
	"fmt"
	"testing"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/testutil/must"
)

func TestAnAddressOnAnUnknownInterfaceIsRefusedByItsCause(t *testing.T) {
	_, err := Listen(config.Listen{Network: "tcp6", Address: "[::1%nosuch0]:0"})
	must.Say(t, fmt.Sprint(err), "listen [::1%nosuch0]:0", "no such network interface")
}
