//go:build !failpoints

package processes

func onEachStep(func(step string)) { panic("built without failpoints") }

func pin() { panic("built without failpoints") }
