#ifndef itkInverseFieldImageFilter_h
#define itkInverseFieldImageFilter_h

#include "brainwarp/transforms/Inversion.h"
#include "itkWholeImageFilter.h"

namespace itk
{
/** \class InverseFieldImageFilter
 * \brief The displacement field of the inverse map, on the same grid, by Newton's method at each node.
 *
 * The result is exact for the linearly interpolated input wherever that does not fold, and reaches the node.
 *
 * Call Update again after changing the input. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TInputImage, typename TOutputImage>
class ITK_TEMPLATE_EXPORT InverseFieldImageFilter : public WholeImageFilter<TInputImage, TOutputImage>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(InverseFieldImageFilter);

  using Self = InverseFieldImageFilter;
  using Superclass = WholeImageFilter<TInputImage, TOutputImage>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(InverseFieldImageFilter, WholeImageFilter);

protected:
  InverseFieldImageFilter() = default;
  ~InverseFieldImageFilter() override = default;

  void GenerateWholeOutput(const brainwarp::Grid &) override
  {
    const brainwarp::Field inverse = brainwarp::InvertField(brainwarp::VectorsOf(*this->GetInput()).Read());
    brainwarp::VectorsOf(*this->GetOutput()).Write(inverse);
  }
};
} // namespace itk

#endif
