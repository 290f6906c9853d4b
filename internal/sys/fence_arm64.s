#include "textflag.h"

TEXT ·LoadFence(SB), NOSPLIT|NOFRAME, $0-0
	DMB $0x9 // ISHLD
	RET

TEXT ·StoreFence(SB), NOSPLIT|NOFRAME, $0-0
	DMB $0xa // ISHST
	RET
