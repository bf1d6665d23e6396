//! The syntax tree. Sums and products are flat lists, so only real nesting costs stack.

use std::ops::Range;

use super::error::{Checked, LanguageError, closest, quote};
use super::functions::Function;
use super::lexer::{Lexeme, Relation, Token, lex};

/// The deepest nesting of parentheses, calls and powers.
const MAX_NESTING: usize = 64;

pub(super) struct Syntax {
    pub kind: SyntaxKind,
    pub span: Range<usize>,
}

pub(super) enum SyntaxKind {
    Number(f64),
    Name(Range<usize>),
    Sum(Vec<Summand>),
    Product(Vec<Factor>),
    Power {
        base: Box<Syntax>,
        exponent: Box<Syntax>,
    },
    Call {
        function: &'static Function,
        arguments: Vec<Syntax>,
    },
}

pub(super) struct Summand {
    /// 1 or -1.
    pub sign: f64,
    pub tree: Syntax,
}

pub(super) struct Factor {
    pub divides: bool,
    pub tree: Syntax,
}

/// Expressions joined by relations, as in `0 <= x <= 1`. A plain expression has only `first`.
pub(super) struct Chain {
    pub first: Syntax,
    pub rest: Vec<RightSide>,
}

pub(super) struct RightSide {
    pub relation: Relation,
    pub tree: Syntax,
}

pub(super) fn parse(text: &str) -> Checked<Chain> {
    let mut parser = Parser {
        text,
        lexemes: lex(text)?,
        next: 0,
        depth: 0,
    };
    let mut chain = Chain {
        first: parser.sum()?,
        rest: Vec::new(),
    };
    while let Token::Relation(relation) = parser.peek() {
        parser.next += 1;
        let tree = parser.sum()?;
        chain.rest.push(RightSide { relation, tree });
    }
    if parser.peek() == Token::End {
        Ok(chain)
    } else {
        Err(parser.unexpected())
    }
}

struct Parser<'a> {
    text: &'a str,
    lexemes: Vec<Lexeme>,
    next: usize,
    depth: usize,
}

impl Parser<'_> {
    fn peek(&self) -> Token {
        self.lexemes[self.next].token
    }

    fn span(&self) -> Range<usize> {
        self.lexemes[self.next].span.clone()
    }

    fn eat(&mut self, token: Token) -> bool {
        let found = self.peek() == token;
        self.next += usize::from(found);
        found
    }

    fn tree(&self, start: usize, kind: SyntaxKind) -> Syntax {
        Syntax {
            kind,
            span: start..self.lexemes[self.next - 1].span.end,
        }
    }

    fn sum(&mut self) -> Checked<Syntax> {
        let start = self.span().start;
        let first = self.product()?;
        if !matches!(self.peek(), Token::Plus | Token::Minus) {
            return Ok(first);
        }
        let mut terms = vec![Summand {
            sign: 1.0,
            tree: first,
        }];
        while matches!(self.peek(), Token::Plus | Token::Minus) {
            let sign = self.signs();
            let tree = self.product()?;
            terms.push(Summand { sign, tree });
        }
        Ok(self.tree(start, SyntaxKind::Sum(terms)))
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

    fn product(&mut self) -> Checked<Syntax> {
        let start = self.span().start;
        let first = self.power()?;
        if !matches!(self.peek(), Token::Times | Token::Divide) {
            return Ok(first);
        }
        let mut factors = vec![Factor {
            divides: false,
            tree: first,
        }];
        while let operator @ (Token::Times | Token::Divide) = self.peek() {
            self.next += 1;
            factors.push(Factor {
                divides: operator == Token::Divide,
                tree: self.power()?,
            });
        }
        Ok(self.tree(start, SyntaxKind::Product(factors)))
    }

    fn power(&mut self) -> Checked<Syntax> {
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
                SyntaxKind::Power {
                    base: Box::new(tree),
                    exponent: Box::new(exponent),
                },
            );
        }
        self.depth -= 1;
        Ok(if sign < 0.0 {
            self.tree(start, SyntaxKind::Sum(vec![Summand { sign, tree }]))
        } else {
            tree
        })
    }

    fn operand(&mut self) -> Checked<Syntax> {
        let Lexeme { token, span } = self.lexemes[self.next].clone();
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
            Token::Number(value) => SyntaxKind::Number(value),
            Token::Name if self.peek() == Token::Open => self.call(span.clone())?,
            Token::Name => SyntaxKind::Name(span.clone()),
            _ => {
                let inner = self.sum()?;
                self.close(span.clone())?;
                inner.kind
            }
        };
        Ok(self.tree(span.start, kind))
    }

    fn call(&mut self, name: Range<usize>) -> Checked<SyntaxKind> {
        let word = &self.text[name.clone()];
        let Some(function) = Function::named(word) else {
            let guess = closest(word, Function::spellings())
                .map_or(String::new(), |near| format!("did you mean `{near}`? "));
            let all = Function::list(|_| true);
            let remedy = format!("{guess}The functions are {all}; to multiply, write `*`");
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
        let variadic = function.is_variadic();
        match doubtful {
            // `max(0,2*x)` has only one sensible reading; `max(0,2*x, y)` has two.
            Some(error) if !variadic || arguments.len() > 2 => Err(error),
            _ if !variadic && arguments.len() > 1 => {
                let message = format!("`{word}` takes one argument, not {}", arguments.len());
                Err(LanguageError::new(
                    name,
                    message,
                    format!(
                        "only {} take several",
                        Function::list(Function::is_variadic)
                    ),
                ))
            }
            _ => Ok(SyntaxKind::Call {
                function,
                arguments,
            }),
        }
    }

    fn close(&mut self, open: Range<usize>) -> Checked<()> {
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
        let [before, _, after] = self.lexemes.get(self.next - 1..self.next + 2)? else {
            return None;
        };
        let is_number = |lexeme: &Lexeme| matches!(lexeme.token, Token::Number(_));
        if !is_number(before) || !is_number(after) || after.span.start != before.span.end + 1 {
            return None;
        }
        let span = before.span.start..after.span.end;
        let message = format!("the comma in {} is ambiguous", quote(self.text, &span));
        let remedy = "write decimals with a point (`1.5`), thousands without a separator (`1500`), and a space after a comma between arguments";
        Some(LanguageError::new(span, message, remedy))
    }

    /// The error for a token that follows a whole operand and is no operator.
    fn unexpected(&self) -> LanguageError {
        match self.peek() {
            Token::Close => LanguageError::new(self.span(), "this `)` closes nothing", "remove it, or add the missing `(`"),
            Token::Comma => self.decimal_comma().unwrap_or_else(|| {
                let remedy = "commas separate a function's arguments; give each constraint as its own string";
                LanguageError::new(self.span(), "this comma is outside a function", remedy)
            }),
            _ => self.missing_operator(),
        }
    }

    fn missing_operator(&self) -> LanguageError {
        let before = &self.lexemes[self.next - 1];
        let here = &self.lexemes[self.next];
        let left = &self.text[before.span.clone()];
        let right = &self.text[here.span.clone()];
        let remedy = if let (Token::Number(_), Token::Number(_)) = (before.token, here.token) {
            "write a number without spaces, or put an operator between the two".to_owned()
        } else if Function::named(left).is_some() {
            format!("write `{left}({right})`")
        } else {
            format!("to multiply, write `{left} * {right}`; numbers carry no units")
        };
        let span = before.span.start..here.span.end;
        let message = format!("{} lacks an operator", quote(self.text, &span));
        LanguageError::new(span, message, remedy)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_chain_keeps_its_relations_and_spans() {
        let chain = parse("1 <= (x + y) == 3").unwrap();
        let relations: Vec<Relation> = chain.rest.iter().map(|side| side.relation).collect();
        assert_eq!(relations, [Relation::AtMost, Relation::Equal]);
        assert_eq!(chain.rest[0].tree.span, 5..12);
    }

    #[test]
    fn mistakes_are_named() {
        let deep = format!("{}x{}", "(".repeat(70), ")".repeat(70));
        for (text, expected) in [
            ("", "is empty"),
            ("x +", "stops short"),
            ("(x", "never closed"),
            ("x)", "closes nothing"),
            ("2 x", "write `2 * x`"),
            ("log x", "write `log(x)`"),
            ("sqtr(x)", "did you mean `sqrt`?"),
            ("log(x, y)", "takes one argument, not 2"),
            ("max(0,2*x, y)", "is ambiguous"),
            (&deep, "more than 64 levels"),
        ] {
            let error = parse(text).err().unwrap().to_string();
            assert!(error.contains(expected), "{text}: {error}");
        }
    }
}
