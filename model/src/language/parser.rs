//! The syntax tree. Sums and products are flat lists, so only real nesting costs stack.

use std::ops::Range;

use super::lexer::{Relation, Token, tokens};
use super::{LanguageError, closest, quote};

/// The deepest nesting of parentheses, calls and powers.
const MAX_NESTING: usize = 64;

const FUNCTIONS: [(&str, Function); 8] = [
    ("sqrt", Function::Sqrt),
    ("log", Function::Log),
    ("ln", Function::Log),
    ("exp", Function::Exp),
    ("abs", Function::Abs),
    ("min", Function::Min),
    ("max", Function::Max),
    ("norm", Function::Norm),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Function {
    Sqrt,
    Log,
    Exp,
    Abs,
    Min,
    Max,
    Norm,
}

pub(super) struct Tree {
    pub kind: Kind,
    pub span: Range<usize>,
}

pub(super) enum Kind {
    Number(f64),
    Name(Range<usize>),
    /// Each term with its sign.
    Sum(Vec<(f64, Tree)>),
    /// Each factor, and whether it divides.
    Product(Vec<(bool, Tree)>),
    Power(Box<Tree>, Box<Tree>),
    Call(Function, Vec<Tree>),
}

/// Expressions joined by relations; a plain expression has no links.
pub(super) struct Chain {
    pub first: Tree,
    pub links: Vec<(Relation, Tree)>,
}

type Parsed<T> = Result<T, LanguageError>;

pub(super) fn parse(text: &str) -> Parsed<Chain> {
    let mut parser = Parser {
        text,
        tokens: tokens(text)?,
        next: 0,
        depth: 0,
    };
    let mut chain = Chain {
        first: parser.sum()?,
        links: Vec::new(),
    };
    while let Token::Relation(relation) = parser.peek() {
        parser.next += 1;
        chain.links.push((relation, parser.sum()?));
    }
    if parser.peek() == Token::End {
        Ok(chain)
    } else {
        Err(parser.unexpected())
    }
}

struct Parser<'a> {
    text: &'a str,
    tokens: Vec<(Token, Range<usize>)>,
    next: usize,
    depth: usize,
}

impl Parser<'_> {
    fn peek(&self) -> Token {
        self.tokens[self.next].0
    }

    fn span(&self) -> Range<usize> {
        self.tokens[self.next].1.clone()
    }

    fn eat(&mut self, token: Token) -> bool {
        let found = self.peek() == token;
        self.next += usize::from(found);
        found
    }

    fn tree(&self, start: usize, kind: Kind) -> Tree {
        Tree {
            kind,
            span: start..self.tokens[self.next - 1].1.end,
        }
    }

    fn sum(&mut self) -> Parsed<Tree> {
        let start = self.span().start;
        let first = self.product()?;
        if !matches!(self.peek(), Token::Plus | Token::Minus) {
            return Ok(first);
        }
        let mut terms = vec![(1.0, first)];
        while matches!(self.peek(), Token::Plus | Token::Minus) {
            terms.push((self.signs(), self.product()?));
        }
        Ok(self.tree(start, Kind::Sum(terms)))
    }

    fn signs(&mut self) -> f64 {
        let mut sign = 1.0;
        loop {
            if self.eat(Token::Minus) {
                sign = -sign;
            } else if !self.eat(Token::Plus) {
                return sign;
            }
        }
    }

    fn product(&mut self) -> Parsed<Tree> {
        let start = self.span().start;
        let first = self.power()?;
        if !matches!(self.peek(), Token::Times | Token::Divide) {
            return Ok(first);
        }
        let mut factors = vec![(false, first)];
        while let operator @ (Token::Times | Token::Divide) = self.peek() {
            self.next += 1;
            factors.push((operator == Token::Divide, self.power()?));
        }
        Ok(self.tree(start, Kind::Product(factors)))
    }

    fn power(&mut self) -> Parsed<Tree> {
        if self.depth > MAX_NESTING {
            let message = format!("this is nested more than {MAX_NESTING} levels deep");
            return Err(LanguageError::new(
                self.span(),
                message,
                "remove parentheses that change nothing",
            ));
        }
        self.depth += 1;
        let start = self.span().start;
        let sign = self.signs();
        let mut tree = self.operand()?;
        if self.eat(Token::Power) {
            let exponent = self.power()?;
            tree = self.tree(
                tree.span.start,
                Kind::Power(Box::new(tree), Box::new(exponent)),
            );
        }
        self.depth -= 1;
        Ok(if sign < 0.0 {
            self.tree(start, Kind::Sum(vec![(sign, tree)]))
        } else {
            tree
        })
    }

    fn operand(&mut self) -> Parsed<Tree> {
        let (token, span) = self.tokens[self.next].clone();
        if !matches!(token, Token::Number(_) | Token::Name | Token::Open) {
            let message = match token {
                Token::End if self.next == 0 => "the expression is empty".to_owned(),
                Token::End => "the expression stops short".to_owned(),
                _ => format!("{} has nothing to work on", quote(self.text, &span)),
            };
            return Err(LanguageError::new(
                span,
                message,
                "put a number, a name or `(` here",
            ));
        }
        self.next += 1;
        let kind = match token {
            Token::Number(value) => Kind::Number(value),
            Token::Name if self.peek() == Token::Open => self.call(span.clone())?,
            Token::Name => Kind::Name(span.clone()),
            _ => {
                let inner = self.sum()?;
                self.close(span.clone())?;
                inner.kind
            }
        };
        Ok(self.tree(span.start, kind))
    }

    fn call(&mut self, name: Range<usize>) -> Parsed<Kind> {
        let word = &self.text[name.clone()];
        let Some(&(_, function)) = FUNCTIONS
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(word))
        else {
            let guess = closest(word, FUNCTIONS.map(|f| f.0))
                .map_or(String::new(), |near| format!("did you mean `{near}`? "));
            let remedy = format!(
                "{guess}The functions are sqrt, log, exp, abs, min, max and norm; to multiply, write `*`"
            );
            return Err(LanguageError::new(
                name.clone(),
                format!("there is no function {}", quote(self.text, &name)),
                remedy,
            ));
        };
        let open = self.span();
        self.next += 1;
        let mut arguments = vec![self.sum()?];
        let mut doubtful = None;
        while self.peek() == Token::Comma {
            doubtful = doubtful.or_else(|| self.decimal_comma());
            self.next += 1;
            arguments.push(self.sum()?);
        }
        self.close(open)?;
        let variadic = matches!(function, Function::Min | Function::Max | Function::Norm);
        match doubtful {
            // `max(0,2*x)` has only one sensible reading; `max(0,2*x, y)` has two.
            Some(error) if !variadic || arguments.len() > 2 => Err(error),
            _ if !variadic && arguments.len() > 1 => {
                let message = format!("`{word}` takes one argument, not {}", arguments.len());
                Err(LanguageError::new(
                    name,
                    message,
                    "only min, max and norm take several",
                ))
            }
            _ => Ok(Kind::Call(function, arguments)),
        }
    }

    fn close(&mut self, open: Range<usize>) -> Parsed<()> {
        match self.peek() {
            Token::End | Token::Relation(_) => Err(LanguageError::new(
                open,
                "this `(` is never closed",
                "add the missing `)`",
            )),
            _ if self.eat(Token::Close) => Ok(()),
            _ => Err(self.unexpected()),
        }
    }

    /// An error if the comma ahead stands between two numbers with no space.
    fn decimal_comma(&self) -> Option<LanguageError> {
        let [(Token::Number(_), before), _, (Token::Number(_), after)] =
            self.tokens.get(self.next - 1..self.next + 2)?
        else {
            return None;
        };
        let span = before.start..after.end;
        (after.start == before.end + 1).then(|| {
            let remedy = "write decimals with a point (`1.5`), thousands without a separator (`1500`), and a space after a comma between arguments";
            LanguageError::new(span.clone(), format!("the comma in {} is ambiguous", quote(self.text, &span)), remedy)
        })
    }

    /// The error for a token that follows a whole operand and is no operator.
    fn unexpected(&self) -> LanguageError {
        let (before, here) = (self.tokens[self.next - 1].1.clone(), self.span());
        match self.peek() {
            Token::Close => LanguageError::new(here, "this `)` closes nothing", "remove it, or add the missing `(`"),
            Token::Comma => self.decimal_comma().unwrap_or_else(|| {
                let remedy = "commas separate a function's arguments; give each constraint as its own string";
                LanguageError::new(here, "this comma is outside a function", remedy)
            }),
            _ => {
                let (left, right) = (&self.text[before.clone()], &self.text[here.clone()]);
                let remedy = match (self.tokens[self.next - 1].0, self.peek()) {
                    (Token::Number(_), Token::Number(_)) => {
                        "write a number without spaces, or put an operator between the two".to_owned()
                    }
                    _ if FUNCTIONS.iter().any(|f| f.0.eq_ignore_ascii_case(left)) => format!("write `{left}({right})`"),
                    _ => format!("to multiply, write `{left} * {right}`; numbers carry no units"),
                };
                let span = before.start..here.end;
                LanguageError::new(span.clone(), format!("{} lacks an operator", quote(self.text, &span)), remedy)
            }
        }
    }
}
