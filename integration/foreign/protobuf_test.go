package foreign

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	gogotypes "github.com/gogo/protobuf/types"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/gofeaturespb"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/emptypb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/prong/prong/integration/foreign/opaquepb"
	"github.com/prong/prong/integration/foreign/openpb"
)

func message[M proto.Message](t *testing.T, m M) {
	t.Helper()
	whole(t, m, func(a, b M) bool { return proto.Equal(a, b) })
}

var unknownField = protowire.AppendVarint(protowire.AppendTag(nil, 9000, protowire.VarintType), 7)

// fill sets random fields of m, often to their zero values, whose presence is the easiest to lose.
func fill[M proto.Message](random *rand.Rand, m M, depth int) M {
	r := m.ProtoReflect()
	inner := func(v protoreflect.Value) { fill(random, v.Message().Interface(), depth-1) }
	for i := range r.Descriptor().Fields().Len() {
		switch f := r.Descriptor().Fields().Get(i); {
		case random.IntN(2) == 0 || f.Message() != nil && depth == 0:
		case f.IsMap():
			inner(r.Mutable(f).Map().Mutable(protoreflect.ValueOfString("k").MapKey()))
		case f.IsList():
			inner(r.Mutable(f).List().AppendMutable())
		case f.Message() != nil:
			inner(r.Mutable(f))
		default:
			n := random.IntN(2)
			r.Set(f, protoreflect.ValueOf(map[protoreflect.Kind]any{
				protoreflect.StringKind: "ada"[:n], protoreflect.BytesKind: make([]byte, n), protoreflect.DoubleKind: float64(n),
				protoreflect.Int32Kind: int32(-n), protoreflect.Int64Kind: int64(500 * n),
			}[f.Kind()]))
		}
	}
	if random.IntN(4) == 0 {
		r.SetUnknown(unknownField)
	}
	return m
}

func TestRandomMessagesOfBothAPIsComeBackWhole(t *testing.T) {
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 0))
		message(t, fill(random, new(opaquepb.Account), 3))
		message(t, fill(random, new(openpb.Account), 3))
		message(t, fill(random, new(openpb.Point), 3))
		if t.Failed() {
			t.Fatal("seed", seed)
		}
	}
}

func TestMessagesComeBackWhole(t *testing.T) {
	ada := opaquepb.Account_builder{Name: "ada", Balance: 500, Age: new(int32(0))}.Build()
	message(t, ada)
	message(t, &openpb.Account{Avatar: []byte{}})
	message(t, (*opaquepb.Account)(nil))
	message(t, &openpb.Point{X: math.NaN()})
	message(t, &openpb.Point{Label: "\xff is more than protobuf's own format takes"})
	message(t, timestamppb.Now())
	message(t, durationpb.New(time.Second))
	message(t, new(emptypb.Empty))
	message(t, wrapperspb.Bytes([]byte{}))
	message(t, protodesc.ToFileDescriptorProto(openpb.File_openpb_open_proto))
	message(t, new(descriptorpb.UninterpretedOption_NamePart)) // lacks its required fields

	packed, err := anypb.New(ada)
	if err != nil {
		t.Fatal(err)
	}
	message(t, packed)
	object, err := structpb.NewStruct(map[string]any{"a": []any{nil, 1.5, map[string]any{}}})
	if err != nil {
		t.Fatal(err)
	}
	message(t, object)
	extendable := new(descriptorpb.FeatureSet)
	extendable.ProtoReflect().SetUnknown(unknownField)
	message(t, extendable)

	type embeds struct {
		*opaquepb.Account
		Note string
	}
	whole(t, embeds{ada, "n"}, func(a, b embeds) bool { return a.Note == b.Note && proto.Equal(a.Account, b.Account) })
	type holds struct{ Account opaquepb.Account }
	byValue := new(holds)
	byValue.Account.SetName("ada")
	whole(t, byValue, func(a, b *holds) bool { return proto.Equal(&a.Account, &b.Account) })

	identical(t, &gogotypes.Value{Kind: &gogotypes.Value_StringValue{StringValue: "s"}, XXX_unrecognized: unknownField})
}

func TestMessagesThatCannotComeBackWholeAreRefused(t *testing.T) {
	extended := new(descriptorpb.FeatureSet)
	proto.SetExtension(extended, gofeaturespb.E_Go, new(gofeaturespb.GoFeatures))
	refused(t, extended, "descriptorpb.FeatureSet", "extension", "proto.Marshal")

	open, opaque := new(openpb.Account), new(opaquepb.Account)
	open.Contact = &openpb.Account_Guardian{Guardian: open}
	opaque.SetFriends([]*opaquepb.Account{opaque})
	refused(t, open, "openpb.Account", "cycle")
	refused(t, opaque, "opaquepb.Account", "cycle")
	refused(t, private{opaque}, "field value", "cycle")
	refused(t, private{extended}, "field value", "extension")

	type defined opaquepb.Account
	refused(t, new(defined), "foreign.defined", "the message's own type")
	refused(t, opaquepb.Account_builder{Name: "\xff"}.Build(), "opaquepb.Account", "UTF-8")
	refused(t, dynamicpb.NewMessage(open.ProtoReflect().Descriptor()), "dynamicpb.Message", "Codec")
	refused[proto.Message](t, new(emptypb.Empty), "ProtoMessage", "concrete type")
}
