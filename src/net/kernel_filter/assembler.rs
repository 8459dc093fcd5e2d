//! Writes eBPF instructions, as RFC 9669 encodes them.

use std::os::fd::RawFd;

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Instruction {
    opcode: u8,
    registers: u8,
    offset: i16,
    immediate: i32,
}

/// A call takes its arguments from R1 on, returns in R0, and spoils R1 to R5.
#[derive(Clone, Copy)]
pub enum Register {
    R0,
    R1,
    R2,
    R3,
    R4,
    R6 = 6,
    R7,
    R8,
    R9,
    Stack,
}

#[derive(Clone, Copy)]
pub enum Size {
    U32 = 0x00,
    U16 = 0x08,
    U8 = 0x10,
    U64 = 0x18,
}

#[derive(Clone, Copy)]
pub enum Operation {
    Add = 0x00,
    Subtract = 0x10,
    Multiply = 0x20,
    And = 0x50,
    ShiftRight = 0x70,
    Set = 0xb0,
}

/// Of unsigned numbers.
#[derive(Clone, Copy)]
pub enum Test {
    Equal = 0x10,
    Above = 0x20,
    AnyBitOf = 0x40,
    Unequal = 0x50,
    Below = 0xa0,
}

#[derive(Clone, Copy)]
pub enum Helper {
    MapLookup = 1,
    MapDelete = 3,
    Nanoseconds = 5,
    LoadBytes = 26,
}

/// A register or a constant, as an instruction's second operand.
pub struct Operand {
    source_bit: u8,
    register: Register,
    immediate: i32,
}

impl From<Register> for Operand {
    fn from(register: Register) -> Self {
        Self { source_bit: 0x08, register, immediate: 0 }
    }
}

impl From<i32> for Operand {
    fn from(immediate: i32) -> Self {
        Self { source_bit: 0, register: Register::R0, immediate }
    }
}

/// A register that points somewhere, and an offset from there.
pub type Address = (Register, i16);

/// Jumps go forward only, to the next place of their label.
pub struct Assembler<L> {
    instructions: Vec<Instruction>,
    open_jumps: Vec<(usize, L)>,
}

impl<L: PartialEq> Assembler<L> {
    pub fn new() -> Self {
        Self { instructions: Vec::new(), open_jumps: Vec::new() }
    }

    pub fn finish(self) -> Vec<Instruction> {
        assert!(self.open_jumps.is_empty(), "each label has a place after its jumps");
        self.instructions
    }

    pub fn compute(&mut self, target: Register, operation: Operation, with: impl Into<Operand>) {
        let Operand { source_bit, register, immediate } = with.into();
        self.emit(0x07 | operation as u8 | source_bit, target, register, 0, immediate);
    }

    pub fn set(&mut self, target: Register, value: impl Into<Operand>) {
        self.compute(target, Operation::Set, value);
    }

    pub fn point_at(&mut self, target: Register, (base, offset): Address) {
        self.set(target, base);
        self.compute(target, Operation::Add, i32::from(offset));
    }

    pub fn point_at_map(&mut self, target: Register, map: RawFd) {
        // A source of 1 marks the constant as a map's descriptor. It takes two instructions.
        self.emit(0x18, target, Register::R1, 0, map);
        self.emit(0, Register::R0, Register::R0, 0, 0);
    }

    pub fn load(&mut self, target: Register, size: Size, (base, offset): Address) {
        self.emit(0x61 | size as u8, target, base, offset, 0);
    }

    pub fn load_big_endian_u16(&mut self, target: Register, address: Address) {
        self.load(target, Size::U16, address);
        self.emit(0xdc, target, Register::R0, 0, 16);
    }

    pub fn store(&mut self, (base, offset): Address, size: Size, source: Register) {
        self.emit(0x63 | size as u8, base, source, offset, 0);
    }

    pub fn add_atomically(&mut self, (base, offset): Address, source: Register) {
        self.emit(0xc3 | Size::U64 as u8, base, source, offset, 0);
    }

    pub fn call(&mut self, helper: Helper) {
        self.emit(0x85, Register::R0, Register::R0, 0, helper as i32);
    }

    pub fn exit_with(&mut self, value: i32) {
        self.set(Register::R0, value);
        self.emit(0x95, Register::R0, Register::R0, 0, 0);
    }

    pub fn jump(&mut self, label: L) {
        self.open_jumps.push((self.instructions.len(), label));
        self.emit(0x05, Register::R0, Register::R0, 0, 0);
    }

    pub fn jump_if(&mut self, left: Register, test: Test, right: impl Into<Operand>, label: L) {
        let Operand { source_bit, register, immediate } = right.into();
        self.open_jumps.push((self.instructions.len(), label));
        self.emit(0x05 | test as u8 | source_bit, left, register, 0, immediate);
    }

    pub fn place(&mut self, label: L) {
        let here = self.instructions.len();
        for (jump, _) in self.open_jumps.extract_if(.., |(_, target)| *target == label) {
            self.instructions[jump].offset = (here - jump - 1) as i16;
        }
    }

    fn emit(&mut self, opcode: u8, first: Register, second: Register, offset: i16, immediate: i32) {
        let (low, high) =
            if cfg!(target_endian = "little") { (first, second) } else { (second, first) };
        let registers = (high as u8) << 4 | low as u8;
        self.instructions.push(Instruction { opcode, registers, offset, immediate });
    }
}
