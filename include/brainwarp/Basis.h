#ifndef brainwarp_Basis_h
#define brainwarp_Basis_h

#include "brainwarp/Renderer.h"

namespace itk::brainwarp
{
/** A displacement that is linear in its parameters: each component is a weighted sum of the same functions. */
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

  Basis(unsigned int dimension, std::size_t count, Order order = Order::ByComponent) : m_Dimension(dimension), m_Count(count), m_Order(order) {}
  virtual ~Basis() = default;

  unsigned int GetDimension() const { return m_Dimension; }
  std::size_t Count() const { return m_Count; }

  std::size_t ParameterIndex(std::size_t function, unsigned int component) const
  {
    return m_Order == Order::ByComponent ? component * m_Count + function : function * m_Dimension + component;
  }

  /** Replaces `terms` by the functions that may be non-zero at a physical point. */
  virtual void Evaluate(const Vector3 & point, bool withGradients, std::vector<Term> & terms) const = 0;

  /** The optional `jacobian` gets the derivative by position. */
  Vector3 Displacement(const double * parameters, const Vector3 & point, Matrix3 * jacobian = nullptr) const;

  /** This default goes point by point; a subclass should know better. */
  virtual std::unique_ptr<Renderer> MakeRenderer(const Grid & grid) const;

private:
  unsigned int m_Dimension;
  std::size_t m_Count;
  Order m_Order;
};
} // namespace itk::brainwarp

#endif
