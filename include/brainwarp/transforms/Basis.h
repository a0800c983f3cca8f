#ifndef brainwarp_Basis_h
#define brainwarp_Basis_h

#include "brainwarp/transforms/Renderer.h"

namespace itk::brainwarp
{
/** A displacement that is linear in its parameters: each component is a weighted sum of functions. */
class Basis : public std::enable_shared_from_this<Basis>
{
public:
  /** One function at one point. */
  struct Term
  {
    std::size_t function;
    double value;
    Vector3 gradient; ///< In physical space, if it was asked for.
  };

  /** Whether the parameters run x0, x1, ..., y0, y1, ... as in ITK's B-splines, or x0, y0, x1, ... as in its fields. */
  enum class Order
  {
    ByComponent,
    ByFunction
  };

  /** How many functions there are, and how the parameters weight them. */
  struct Shape
  {
    unsigned int dimension;
    std::size_t count; ///< Of functions in each component.
    Order order;
    Matrix3 directions = Identity3(); ///< Column c is the physical direction of component c.
    bool shared = true;               ///< Whether the components have the same functions.
  };

  explicit Basis(const Shape & shape)
    : m_Shape(shape)
  {}
  virtual ~Basis() = default;

  const Shape & GetShape() const { return m_Shape; }

  std::size_t CountParameters() const { return m_Shape.count * m_Shape.dimension; }

  std::size_t ParameterIndex(std::size_t function, unsigned int component) const
  {
    if (m_Shape.order == Order::ByComponent)
    {
      return component * m_Shape.count + function;
    }
    return function * m_Shape.dimension + component;
  }

  /** Calls visit(parameter index, term, direction) for each parameter that may move a physical point. */
  template <typename TVisit>
  void ForEachParameterAt(const Vector3 & point, bool withGradients, const TVisit & visit) const
  {
    thread_local std::vector<Term> terms;
    for (unsigned int c = 0; c < m_Shape.dimension; ++c)
    {
      if (c == 0 || !m_Shape.shared)
      {
        this->Evaluate(point, c, withGradients, terms);
      }
      const Vector3 direction = m_Shape.directions.get_column(c);
      for (const Term & term : terms)
      {
        visit(this->ParameterIndex(term.function, c), term, direction);
      }
    }
  }

  /** The physical displacement at a physical point. */
  Vector3 Displacement(const double * parameters, const Vector3 & point) const;

  /** The derivative of the displacement by position: a row for each component, and a column for each coordinate. */
  Matrix3 Gradient(const double * parameters, const Vector3 & point) const;

  /** This default goes point by point; a subclass should know better. */
  virtual std::unique_ptr<Renderer> MakeRenderer(const Grid & grid) const;

  /** A physical spacing at which samples show all that the functions can do. */
  virtual double Resolution() const = 0;

  /** A box around the part of space that the basis is for, as a grid of one voxel. */
  virtual Grid Extent() const = 0;

  /** Copies the coefficients of the functions that `source` has too, and zeroes them in `from`.
   * `from` are the parameters of `source`, and `to` those of this basis, which must be zero at first. */
  virtual void TakeShared(const Basis & source, double * from, double * to) const = 0;

protected:
  /** Replaces `terms` by a component's functions that may be non-zero at a physical point. */
  virtual void Evaluate(const Vector3 & point,
                        unsigned int component,
                        bool withGradients,
                        std::vector<Term> & terms) const = 0;

private:
  Shape m_Shape;
};

/** Nodes from face to face of a grid's voxels, about `spacing` apart, or further if they would be too many. */
Grid NodesAcross(const Grid & box, double spacing);

/** Parameters for `target` that give the displacement of `source`: exactly for the functions that they share,
 * and by least squares for the rest. */
std::vector<double> Refit(const Basis & source, std::vector<double> parameters, const Basis & target);
} // namespace itk::brainwarp

#endif
